//go:build !unix

package spool

import "os"

func heldByAnother(*os.File) bool { return false }

func unlock(*os.File) {}
