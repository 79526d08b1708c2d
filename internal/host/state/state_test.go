package state

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestAFailedSaveLeavesTheOldFile(t *testing.T) {
	folder := Folder{Path: t.TempDir() + "/new"}
	file := File[[]int]{Name: "numbers.json", Version: 1}
	if got, err := file.Load(folder); got != nil || err != nil {
		t.Fatalf("a missing file gave %v, %v", got, err)
	}
	if err := file.Save(folder, []int{7}); err != nil {
		t.Fatal(err)
	}
	folder.Fault = func() error { return syscall.ENOSPC }
	if err := file.Save(folder, []int{8}); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("a full disk gave %v", err)
	}
	if got, err := file.Load(folder); len(got) != 1 || got[0] != 7 || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestAFileThatCannotBeUsedIsNamed(t *testing.T) {
	folder := Folder{Path: t.TempDir()}
	file := File[[]int]{Name: "numbers.json", Version: 1}
	for text, want := range map[string]string{`{"version":2,"data":{}}`: "later release", `{"version":1,"data":[1,`: "damaged"} {
		if err := os.WriteFile(folder.File(file.Name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := file.Load(folder); got != nil || err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), file.Name) {
			t.Errorf("%s gave %v, %v", text, got, err)
		}
	}
}
