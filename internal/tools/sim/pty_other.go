//go:build !linux

package sim

func servePty(*wire) (device string, stop func(), err error) { return "", nil, ErrNoPty }
