//go:build !unix || aix || solaris

package replay

import "os"

// unlock has nothing to do where closing the file ends its lock.
func unlock(*os.File) {}
