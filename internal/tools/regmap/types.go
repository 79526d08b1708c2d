package regmap

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
)

type kind string

const (
	unsigned kind = "uint"
	signed   kind = "int"
	float    kind = "float"
	bcd      kind = "bcd"
	boolean  kind = "bool"
	text     kind = "string"
)

var typeNames = []string{"uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "bcd16", "bcd32", "string", "bool"}

// A dataType is what a type's spelling says.
type dataType struct {
	kind kind
	bits int
	// loose says that bits is only the usual size, as for "int" or "float".
	loose bool
	order order
	// size is a string's, in sizeUnit if the spelling tells.
	size     int
	sizeUnit sizeUnit
	// flags marks a word of bits, whose listed values are no states.
	flags bool
}

func (t dataType) String() string {
	if t.bits == 0 {
		return string(t.kind)
	}
	return fmt.Sprint(t.kind, t.bits)
}

func (t dataType) integer() bool { return t.kind == signed || t.kind == unsigned }

// spellings are the names without a size in them, with no spaces.
var spellings = func() map[string]dataType {
	all := map[string]dataType{}
	for names, t := range map[string]dataType{
		"word ushort unsignedshort unsignedword uword unsignedshortint": {kind: unsigned, bits: 16},
		"short signedshort signedword sword shortint sunssf":            {kind: signed, bits: 16},
		"dword udint udword doubleword unsigneddword":                   {kind: unsigned, bits: 32},
		"dint signeddword sdword":                                       {kind: signed, bits: 32},
		"qword lword ulint ulonglong unsignedlonglong":                  {kind: unsigned, bits: 64},
		"lint llong longlong":                                           {kind: signed, bits: 64},
		"byte usint uchar unsignedchar":                                 {kind: unsigned, bits: 8},
		"uint unsigned unsignedint unsignedinteger uinteger enum": {
			kind:  unsigned,
			bits:  16,
			loose: true,
		},
		"int integer signed signedint signedinteger": {
			kind:  signed,
			bits:  16,
			loose: true,
		},
		"bitmap bitfield bitmask bits flags": {
			kind:  unsigned,
			bits:  16,
			loose: true,
			flags: true,
		},
		"ulong unsignedlong unsignedlongint unsignedlonginteger": {
			kind:  unsigned,
			bits:  32,
			loose: true,
		},
		"long signedlong slong longint longinteger signedlonginteger": {
			kind:  signed,
			bits:  32,
			loose: true,
		},
		"float real single floatingpoint ieee754 ieeefloat ieee754float singleprecision singleprecisionfloat": {kind: float, bits: 32},
		"double lreal doubleprecision doubleprecisionfloat":                                                   {kind: float, bits: 64},
		"bcd":                             {kind: bcd, bits: 16, loose: true},
		"lbcd":                            {kind: bcd, bits: 32},
		"bool boolean bit digital binary": {kind: boolean},
	} {
		for name := range strings.FieldsSeq(names) {
			all[name] = t
		}
	}
	return all
}()

var (
	sizedSpellings = []phrase[dataType]{
		say(dataType{kind: unsigned}, `^(u|ui|uns|uint|uinteger|unsigned|unsignedint|unsignedinteger|word|enum|acc|hex|ulong|ushort)(#|#bits?)$|^#(bits?)?(u|uint|unsigned|unsignedint|unsignedinteger|word)$|^int#u$|^unsigned#bits?int(eger)?$|^(#bits?)?int(eger)?(#|#bits?)?unsigned$|^无符号#位?(整数|整型)?$`),
		say(dataType{kind: unsigned, flags: true}, `^(bitfield|bitmap|bitmask|bits|flags)#$|^#bits?(flags|field|map|mask)$`),
		say(dataType{kind: signed}, `^(s|i|si|int|sint|integer|signed|signedint|signedinteger)(#|#bits?)$|^#(bits?)?(s|int|sint|integer|signed|signedint|signedinteger)$|^int#s$|^signed#bits?int(eger)?$|^(#bits?)?int(eger)?(#|#bits?)?signed$|^有符号#位?(整数|整型)?$`),
		say(dataType{kind: float}, `^(f|fp|flt|float|real|double|ieee|ieeefloat)(#|#bits?)$|^#(bits?)?(ieee)?(float|real|floatingpoint)$`),
		say(dataType{kind: bcd}, `^bcd#$|^#(bits?)?bcd$`),
	}
	typeSize     = lazily(`8|16|32|64`)
	stringType   = lazily(`^(string|str|ascii|text|utf8|char|문자열|字符串)(le)?(\d{0,3})(chars?|characters|bytes?)?$`)
	structFormat = lazily(`^([<>!])([hHiIlLqQfd])$`)
	structTypes  = map[string]string{"h": "int16", "H": "uint16", "i": "int32", "I": "uint32", "l": "int32", "L": "uint32", "q": "int64", "Q": "uint64", "f": "float32", "d": "float64"}
	statedSize   = lazily(`\b([1248]) ?(byte|word|register)s?\b`)
	arraySize    = lazily(`\[ ?\d+ ?\]`)
	ieee         = lazily(`\bieee( ?754)?\b`)
)

var inEnglish = strings.NewReplacer(
	"부호없는", "unsigned", "부호없음", "unsigned", "부호있는", "signed", "부호있음", "signed", "비트", "bit", "정수형", "integer", "정수", "integer",
	"실수형", "float", "실수", "float", "부동소수점", "float", "더블워드", "dword", "워드", "word",
	"vorzeichenlos", "unsigned", "ohnevorzeichen", "unsigned", "vorzeichenbehaftet", "signed", "mitvorzeichen", "signed", "ganzzahl", "integer",
	"gleitkommazahl", "float", "gleitkomma", "float", "fließkommazahl", "float", "fließkomma", "float", "doppelwort", "dword", "wort", "word",
)

func parseType(cell string) (dataType, bool) {
	if m := structFormat().FindStringSubmatch(cell); m != nil {
		t, _ := parseType(structTypes[m[2]])
		t.order = abcd
		if m[1] == "<" {
			t.order = dcba
		}
		return t, true
	}
	const longest = 60
	if len(cell) > longest {
		return dataType{}, false
	}
	words := fold(cell)
	if t, ok := parseString(cell, strings.ReplaceAll(words, " ", "")); ok {
		return t, true
	}
	if arraySize().MatchString(cell) {
		return dataType{}, false
	}
	words, order := cutOrder(words)
	if m := statedSize().FindStringSubmatch(words); m != nil {
		return parseSized(strings.Replace(words, m[0], "", 1), m[1], m[2], order)
	}
	if rest := strings.TrimSpace(ieee().ReplaceAllString(words, "")); rest != "" {
		words = rest
	}
	name := inEnglish.Replace(strings.ReplaceAll(words, " ", ""))
	t, ok := parseTypeName(strings.TrimSuffix(name, "t"))
	if !ok {
		t, ok = parseTypeName(name)
	}
	for suffix, meaning := range orderSuffixes {
		if stem, found := strings.CutSuffix(name, suffix); found && !ok && order == "" {
			t, ok = parseTypeName(stem)
			if ok {
				order = meaning
			}
		}
	}
	t.order = order
	return t, ok
}

// parseSized reads what is left of "float (4 bytes)" or "2 byte unsigned". The size must suit the name.
func parseSized(name, count, unit string, o order) (dataType, bool) {
	t, ok := parseType(name)
	bits := 16 * int(count[0]-'0')
	if unit == "byte" {
		bits /= 2
	}
	if t.loose {
		t.bits = bits
		t.loose = false
	}
	t.order = cmp.Or(o, t.order)
	return t, ok && t.bits == bits
}

func parseTypeName(name string) (dataType, bool) {
	if t, ok := spellings[name]; ok {
		return t, true
	}
	size := typeSize().FindString(name)
	if size == "" {
		return dataType{}, false
	}
	found := meanings(sizedSpellings, strings.Replace(name, size, "#", 1))
	if len(found) == 0 {
		return dataType{}, false
	}
	t := found[0]
	t.bits, _ = strconv.Atoi(size)
	return t, true
}

func parseString(cell, name string) (dataType, bool) {
	m := stringType().FindStringSubmatch(name)
	// "string16" is also one tool's name for characters of 16 bits, and a bare "char" is a byte.
	bareChar := m != nil && m[1] == "char" && m[3] == ""
	if m == nil || strings.EqualFold(cell, "string16") || bareChar {
		return dataType{}, false
	}
	t := dataType{kind: text}
	t.size, _ = strconv.Atoi(m[3])
	if m[1] == "char" || m[4] != "" {
		t.sizeUnit = inBytes
	}
	if m[2] != "" {
		t.order = badc
	}
	return t, true
}

// typeSpelt is parseType, after --type.
func (c *converter) typeSpelt(cell string) (dataType, bool) {
	if t, ok := c.given.types[strings.ToLower(cell)]; ok {
		return t, true
	}
	return parseType(cell)
}

// typeOf settles a row's type, and its size in registers.
func (c *converter) typeOf(r *row, table bus.Table) (dataType, int, error) {
	cell := r.get(roleType)
	if c.fits(roleTable, cell) && !c.fits(roleType, cell) {
		cell = ""
	}
	t, known := c.typeSpelt(cell)
	if table.Bits() {
		forRegisters := known && cell != "" && t.kind != boolean
		wide := t.bits > 16 || t.kind == text
		if forRegisters && (wide || !r.statesTable()) {
			flag := "--table"
			if c.given.table != table {
				flag = "--addresses"
			}
			return t, 0, askOfRow(flag, "a %s cannot be in the %s table, which holds bits; check %s", t, table, flag)
		}
		if n := r.address.span; n > 1 {
			return t, 0, fmt.Errorf("it stands for %d bits; give each a row", n)
		}
		return dataType{kind: boolean}, 1, nil
	}
	length, err := c.registersOf(r)
	if err != nil {
		return t, 0, err
	}
	sign, hasSign := r.sign()
	switch {
	case cell == "" && hasSign:
		t = dataType{kind: sign, bits: 16, loose: true}
	case cell == "" && !known && r.bitCell() != "":
		t = dataType{kind: unsigned, bits: 16}
	case cell == "" && !known:
		return t, 0, askOfRow("--type", "the file gives it no type; give --type uint16, or whatever such rows are")
	case !known:
		return t, 0, unknownType(cell)
	case t.loose && t.integer() && hasSign:
		t.kind = sign
	case t.integer() && hasSign && sign != t.kind:
		return t, 0, fmt.Errorf("its type %q and its sign %q disagree", cell, r.get(roleSigned))
	}
	if t.kind == text {
		length, err = c.stringLength(r, t, length)
		return t, length, err
	}
	if t.loose && length > 0 {
		t.bits = 16 * length
	} else if t.loose && t.bits == 16 && c.facts.mayBeWide[strings.ToLower(cell)] {
		return t, 0, ask("--type "+cell, "%q may have 16 or 32 bits; give --type '%s=%s16' or --type '%[2]s=%[3]s32'", cell, cell, t.kind)
	}
	words := max(1, t.bits/16)
	switch {
	case t.bits == 8:
		return t, 0, askOfRow("--type "+cell, "the file does not say where in the register its 8 bits are; if they have it to themselves, give --type '%s=%s16'", cell, t.kind)
	case length > 0 && length != words:
		return t, 0, fmt.Errorf("its type %q and its length of %d registers disagree", cmp.Or(cell, t.String()), length)
	case !slices.Contains(typeNames, t.String()):
		return t, 0, fmt.Errorf("a profile has no type %s", t)
	}
	return t, words, nil
}

func (r *row) statesTable() bool {
	inAColumn := r.get(roleTable) != "" || r.get(roleFunction) != ""
	inTheAddress := r.address.digits >= 5 || r.address.table != 0
	return r.section != 0 || inAColumn || inTheAddress
}

func (r *row) sign() (kind, bool) {
	cell := r.get(roleSigned)
	yes, ok := parseYesNo(cell)
	switch word := fold(cell); {
	case yes, word == "s", word == "signed":
		return signed, true
	case ok && cell != "", word == "u", word == "unsigned":
		return unsigned, true
	}
	return "", false
}

// unknownType does not fix a slip: "in16" is as near to int16 as to uint16.
func unknownType(cell string) error {
	likely := "TYPE"
	letters := func(s string) string { return string(slices.Sorted(slices.Values([]byte(s)))) }
	for _, name := range typeNames {
		if letters(name) == letters(strings.ToLower(cell)) {
			likely = name
		}
	}
	cell = shorten(cell, 40)
	return askOfRow("--type "+cell, "unknown type %q; to import such rows, give --type '%s=%s'", cell, cell, likely)
}
