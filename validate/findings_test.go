package validate

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestARuleThatWasNotJudgedIsANo(t *testing.T) {
	var all findings
	for rule := range strings.FieldsSeq("document structure issuer strength subject time audience conditions confirmation statements") {
		all = append(all, finding{rule: rule})
	}
	if refusal := all.refusal(); refusal != nil {
		t.Fatalf("every rule held, but got %v", refusal)
	}
	if findings(nil).refusal() == nil || make(findings, len(all)).refusal() == nil {
		t.Error("the zero value is a yes")
	}
	for i, left := range all {
		t.Run("without "+left.rule, func(t *testing.T) {
			refusal := slices.Delete(slices.Clone(all), i, i+1).refusal()
			if refusal == nil || !strings.Contains(refusal.Detail, `"`+left.rule+`" was not judged`) {
				t.Errorf("got %v", refusal)
			}
		})
	}
}

// Go cannot keep a type from the rest of its package, so this test does.
func TestOnlyTheSignatureCheckLeadsToAYes(t *testing.T) {
	makes := func(name string) func(ast.Node) bool {
		return func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.CompositeLit:
				return isName(node.Type, name)
			case *ast.ValueSpec:
				return isName(node.Type, name)
			case *ast.CallExpr:
				return isName(node.Fun, "new") && isName(node.Args[0], name)
			}
			return false
		}
	}
	names := func(name string) func(ast.Node) bool {
		return func(node ast.Node) bool { return isName(node, name) }
	}
	for _, c := range []struct {
		name string
		does func(ast.Node) bool
		want string
	}{
		{"makes a proof", makes("proof"), "prove"},
		{"makes a signed", makes("signed"), "Validator.authenticate authenticateByResponse"},
		{"touches Accepted", names("Accepted"), "Validator.Validate signed.judge"},
		{"uses a private key", names("Open"), "Validator.decryptAssertion signed.openPart"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := strings.Join(functionsThat(t, c.does), " "); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func isName(node ast.Node, name string) bool {
	identifier, ok := node.(*ast.Ident)
	return ok && identifier.Name == name
}

// functionsThat lists the functions of this package that have such a node.
func functionsThat(t *testing.T, does func(ast.Node) bool) []string {
	t.Helper()
	paths, _ := filepath.Glob("*.go")
	var found []string
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, declaration := range file.Decls {
			function, ok := declaration.(*ast.FuncDecl)
			if ok && slices.ContainsFunc(slices.Collect(ast.Preorder(function.Body)), does) {
				found = append(found, nameOf(function))
			}
		}
	}
	slices.Sort(found)
	return found
}

func nameOf(function *ast.FuncDecl) string {
	if function.Recv == nil {
		return function.Name.Name
	}
	receiver := function.Recv.List[0].Type
	if pointer, ok := receiver.(*ast.StarExpr); ok {
		receiver = pointer.X
	}
	return receiver.(*ast.Ident).Name + "." + function.Name.Name
}
