// Mutate removes each check of some packages in turn, and lists those whose
// removal fails no test: mutate ROOT PACKAGE...
//
// A check is the condition of an if without an else, or of a case in a switch
// without a tag. It is made false through an overlay, so no file is changed.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// slow tests are left out, so a survivor is at worst a false alarm.
const slow = "XMLSec|ChangesNoClaim"

func main() {
	root := st.Must(filepath.Abs(os.Args[1]))
	total, survivors := 0, 0
	for _, name := range os.Args[2:] {
		dir, tests := filepath.Join(root, name), testsOf(name)
		if !passes(root, tests, "{}") {
			fmt.Println("the tests of", name, "fail as they are")
			os.Exit(1)
		}
		for _, path := range sources(dir) {
			files, source := token.NewFileSet(), string(st.Must(os.ReadFile(filepath.Clean(path))))
			for _, check := range checks(st.Must(parser.ParseFile(files, path, source, 0))) {
				start, end := files.Position(check.Pos()), files.Position(check.End())
				condition := source[start.Offset:end.Offset]
				mutant := temporary(source[:start.Offset] + "(" + condition + ") && false" + source[end.Offset:])
				overlay := st.Must(json.Marshal(map[string]any{"Replace": map[string]string{path: mutant}}))
				if total++; passes(root, tests, string(overlay)) {
					survivors++
					fmt.Printf("%s:%d: %s\n", st.Must(filepath.Rel(root, path)), start.Line, condition)
				}
				_ = os.Remove(mutant)
			}
		}
	}
	fmt.Printf("%d of %d removals fail no test\n", survivors, total)
}

// testsOf returns the packages whose tests judge one, the quickest first. Much of
// XML, and of a step of the gate, is tested where it is used.
func testsOf(name string) []string {
	if strings.HasPrefix(name, "internal/xml/") {
		return []string{"./" + name, "./validate", "./internal/keys/metadata"}
	}
	if strings.HasPrefix(name, "exchange/internal/") {
		return []string{"./" + name, "./exchange"}
	}
	return []string{"./" + name + "/..."}
}

// sources returns the files of a package and of those below it, less the tests and their helpers.
func sources(dir string) []string {
	paths := append(st.Must(filepath.Glob(filepath.Join(dir, "*.go"))), st.Must(filepath.Glob(filepath.Join(dir, "internal", "*", "*.go")))...)
	return slices.DeleteFunc(paths, func(path string) bool {
		return strings.HasSuffix(path, "_test.go") || strings.HasSuffix(filepath.Dir(path), "test")
	})
}

func checks(file *ast.File) []ast.Expr {
	var found []ast.Expr
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.IfStmt:
			if node.Else == nil {
				found = append(found, node.Cond)
			}
		case *ast.SwitchStmt:
			for _, clause := range node.Body.List {
				if node.Tag == nil {
					found = append(found, clause.(*ast.CaseClause).List...)
				}
			}
		}
		return true
	})
	return found
}

func temporary(content string) string {
	file := st.Must(os.CreateTemp("", "mutant*"))
	st.Must(file.WriteString(content))
	return st.Must(file.Name(), file.Close())
}

func passes(root string, tests []string, overlay string) bool {
	path := temporary(overlay)
	defer func() { _ = os.Remove(path) }()
	return !slices.ContainsFunc(tests, func(test string) bool {
		cmd := exec.CommandContext(context.Background(), "go", "test", "-overlay", path, "-vet=off", "-ldflags=-s -w", "-failfast", "-timeout=20s", "-skip", slow, test) //nolint:gosec // Our own temporary file.
		cmd.Dir = root
		return cmd.Run() != nil
	})
}
