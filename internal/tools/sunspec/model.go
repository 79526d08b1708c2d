// Package sunspec makes the profile of a device that describes itself by SunSpec's models.
package sunspec

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"gatewayd/internal/config"
)

// Models holds the layout of each known model, by its id. A layout starts after the model's id and length.
type Models map[uint16]*group

// group and field have the keys of SunSpec's JSON.
type group struct {
	Name string `json:"name"`
	// Count is empty for a group that comes once, 0 for one that fills the model, or else a number or the point that holds it.
	Count  nameOrNumber `json:"count"`
	Points []field      `json:"points"`
	Groups []*group     `json:"groups"`
}

type field struct {
	Name string `json:"name"`
	Type string `json:"type"`
	Size int    `json:"size"`
	// ScaleFactor is a power of ten, or the point that holds it.
	ScaleFactor nameOrNumber `json:"sf"`
	Units       string       `json:"units"`
	Symbols     []symbol     `json:"symbols"`
}

type symbol struct {
	Name  string `json:"name"`
	Value int64  `json:"value"`
}

type nameOrNumber string

func (n *nameOrNumber) UnmarshalJSON(text []byte) error {
	if string(text) != "null" {
		*n = nameOrNumber(strings.Trim(string(text), `"`))
	}
	return nil
}

//go:embed models.txt
var builtIn string

// BuiltIn returns the models that need no folder.
func BuiltIn() Models {
	models := Models{}
	var top, current *group
	for line := range strings.Lines(builtIn) {
		switch words := strings.Fields(line); {
		case len(words) == 0 || words[0] == "#":
		case words[0] == "model":
			top = &group{}
			current = top
			for _, word := range words[1:] {
				id, _ := strconv.Atoi(word)
				models[uint16(id)] = top
			}
		case words[0] == "group":
			current = &group{Name: words[1], Count: nameOrNumber(words[2])}
			top.Groups = append(top.Groups, current)
		default:
			current.Points = append(current.Points, parseField(line))
		}
	}
	return models
}

func parseField(line string) field {
	cells := strings.Split(strings.TrimSpace(line)+";;;", ";")
	f := field{Name: cells[0], Type: cells[1], ScaleFactor: nameOrNumber(cells[3]), Units: cells[4]}
	f.Size, _ = strconv.Atoi(cells[2])
	for state := range strings.FieldsSeq(cells[5]) {
		number, name, _ := strings.Cut(state, "=")
		value, _ := strconv.ParseInt(number, 10, 64)
		f.Symbols = append(f.Symbols, symbol{Name: name, Value: value})
	}
	return f
}

// AddFolder reads SunSpec's JSON files from a folder, or from the folder json in it. They replace built-in models.
func (m Models) AddFolder(folder string) error {
	if _, err := os.ReadDir(folder); err != nil {
		return err
	}
	found := false
	for _, dir := range []string{folder, filepath.Join(folder, "json")} {
		files, _ := os.ReadDir(dir) // the second need not exist
		for _, file := range files {
			if file.IsDir() || !strings.EqualFold(filepath.Ext(file.Name()), ".json") || strings.HasPrefix(file.Name(), ".") {
				continue
			}
			isModel, err := m.addFile(filepath.Join(dir, file.Name()))
			if err != nil {
				return err
			}
			found = found || isModel
		}
	}
	if !found {
		return fmt.Errorf("%s holds no SunSpec model; give the folder that has files such as model_101.json", folder)
	}
	return nil
}

func (m Models) addFile(path string) (isModel bool, err error) {
	text, err := config.ReadFile(path)
	if err != nil {
		return false, err
	}
	var file struct {
		ID    uint16 `json:"id"`
		Group *group `json:"group"`
	}
	err = json.Unmarshal([]byte(strings.TrimPrefix(string(text), "\ufeff")), &file)
	if (err != nil || file.Group == nil) && !strings.Contains(filepath.Base(path), "model") {
		return false, nil // SunSpec's folder also holds a schema
	}
	if err == nil {
		err = file.Group.check(0)
	}
	hasHead := len(file.Group.Points) >= 2 && file.Group.Points[0].Name == "ID" && file.Group.Points[1].Name == "L"
	switch {
	case err != nil:
		return false, fmt.Errorf("%s is not a SunSpec model: %w; get that file again, or take it out of the folder", path, err)
	case file.ID == 0 || !hasHead:
		return false, fmt.Errorf("%s is not a SunSpec model: it has no id, or its first points are not ID and L", path)
	}
	file.Group.Points = file.Group.Points[2:]
	m[file.ID] = file.Group
	return true, nil
}

// check makes sure that every point has its size, since the place of all later ones depends on it.
func (g *group) check(depth int) error {
	const deepest = 8
	if g == nil || depth > deepest || len(g.Points)+len(g.Groups) == 0 {
		return fmt.Errorf("a group is empty, or nested more than %d deep", deepest)
	}
	for i := range g.Points {
		f := &g.Points[i]
		usual := len(types[f.Type].notImplemented)
		if f.Size == 0 {
			f.Size = usual
		}
		unusual := usual != 0 && f.Size != usual
		if f.Size < 1 || f.Size > lastAddress || unusual {
			return fmt.Errorf("the point %q has the type %q and the size %d", f.Name, f.Type, f.Size)
		}
	}
	for _, inner := range g.Groups {
		if err := inner.check(depth + 1); err != nil {
			return err
		}
	}
	return nil
}
