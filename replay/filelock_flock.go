//go:build unix && !aix && !solaris

package replay

import (
	"os"
	"syscall"
)

// unlock gives up bbolt's lock. Closing the file is not enough while bbolt's mapping of it lasts.
func unlock(file *os.File) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = syscall.Flock(int(fd), syscall.LOCK_UN) })
	}
}
