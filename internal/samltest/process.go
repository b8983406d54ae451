package samltest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

var handedOut sync.Map

// FreePort returns a loopback port that nobody listens on. It lies below those
// that the system gives to outgoing connections, so it stays free.
func FreePort() int {
	for {
		port := 10000 + rand.IntN(22000) //nolint:gosec // Not a secret.
		if _, taken := handedOut.LoadOrStore(port, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil && listener.Close() == nil { //nolint:noctx // Immediate.
			return port
		}
	}
}

// Process is a server that a test started.
type Process struct {
	*exec.Cmd
	Port int
	t    testing.TB
	log  string
	done chan struct{}
}

// Start runs cmd until the test ends, and waits for it to listen on port.
func Start(t testing.TB, cmd *exec.Cmd, port int) *Process {
	t.Helper()
	return StartWithin(t, usualWait, cmd, port)
}

// StartWithin is Start for a server that is slow to listen.
func StartWithin(t testing.TB, wait time.Duration, cmd *exec.Cmd, port int) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, Port: port, t: t, log: filepath.Join(t.TempDir(), "log"), done: make(chan struct{})}
	log := Must(os.Create(p.log))
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_, _ = cmd.Wait(), log.Close()
		close(p.done)
	}()
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			text := p.Log()
			t.Logf("the end of the log of %s:\n%s", filepath.Base(cmd.Path), text[max(len(text)-3000, 0):])
		}
	})
	Within(t, wait, cmd.Path+" to listen", func() bool {
		select {
		case <-p.done:
			t.Fatalf("%s ended at its start", cmd)
		default:
		}
		return Listening(port)
	})
	return p
}

// Kill is kill -9. It returns when the process is gone.
func (p *Process) Kill() {
	_ = p.Process.Kill()
	<-p.done
}

// Log is all that the process has printed.
func (p *Process) Log() string { return Read(p.t, p.log) }

// Address is host:port.
func (p *Process) Address() string { return fmt.Sprintf("127.0.0.1:%d", p.Port) }

// Redis starts a redis-server that keeps nothing on disk. settings are lines of
// its configuration, and args such as --sentinel follow the file's name.
func Redis(t testing.TB, port int, settings string, args ...string) *Process {
	t.Helper()
	dir := t.TempDir()
	file := Write(t, filepath.Join(dir, "redis.conf"), fmt.Sprintf("bind 127.0.0.1\nport %d\ndir %q\nsave \"\"\n%s\n", port, dir, settings))
	return Start(t, Command(t, "redis-server", append([]string{file}, args...)...), port)
}

// RedisCLI runs one command at a server, and returns what it prints.
func RedisCLI(t testing.TB, server *Process, args ...string) string {
	t.Helper()
	return Output(t, Command(t, "redis-cli", append([]string{"-p", strconv.Itoa(server.Port)}, args...)...))
}

// RedisCluster starts three masters that share the slots.
func RedisCluster(t testing.TB) []*Process {
	t.Helper()
	var nodes []*Process
	create := []string{"--cluster-yes", "--cluster", "create"}
	for range 3 {
		node := Redis(t, FreePort(), fmt.Sprintf("cluster-enabled yes\ncluster-port %d", FreePort()))
		nodes, create = append(nodes, node), append(create, node.Address())
	}
	Output(t, Command(t, "redis-cli", create...))
	for _, node := range nodes {
		Eventually(t, "the cluster", func() bool { return strings.Contains(RedisCLI(t, node, "cluster", "info"), "cluster_state:ok") })
	}
	return nodes
}
