package regmap

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEncodingsSeparatorsAndLineEnds(t *testing.T) {
	const english = "Address,Name,Type,Unit\n"
	for _, c := range []struct {
		encoding     encoding.Encoding
		header, name string
		// flag is empty where the file tells its encoding.
		flag string
	}{
		{unicode.UTF8BOM, english, "온도", ""},
		{unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), english, "온도", ""},
		{unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "주소,이름,타입,단위\n", "온도", ""},
		{unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), english, "größe", "utf-16le"},
		{unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), english, "größe", "utf-16be"},
		{charmap.Windows1252, english, "heat", "windows-1252"},
		{charmap.Windows1252, "Adresse,Bezeichnung,Datentyp,Einheit\n", "größe", "windows-1252"},
		{charmap.Windows1251, "Адрес,Имя,Тип,Единицы\n", "нагрев", "cp1251"},
		{korean.EUCKR, english, "온도", "euc-kr"},
		{korean.EUCKR, "레지스터 주소,항목,데이터 형식,단위\n", "온도", "euc-kr"},
		{simplifiedchinese.GBK, "地址,名称,数据类型,单位\n", "温度", "gbk"},
	} {
		for i, separator := range []string{",", ";", "\t", "|"} {
			text := strings.NewReplacer(",", separator, "\n", []string{"\n", "\r\n", "\r"}[i%3]).Replace(c.header + "0," + c.name + ",s16,0.1°C\n")
			data, err := c.encoding.NewEncoder().Bytes([]byte(text))
			must(t, err)
			flags := "--table input"
			if c.flag != "" {
				if got := transcript(t, data, flags); !strings.Contains(got, "is not UTF-8 text") || !strings.Contains(got, "--encoding") {
					t.Errorf("%s without the flag: %s", c.flag, got)
				}
				flags += " --encoding " + c.flag
			}
			got, _, _ := strings.Cut(transcript(t, data, flags), "\n")
			expect(t, got, "name: "+c.name+", table: input, address: 0, type: int16, scale: 0.1, unit: °C")
		}
	}
}

func TestTheEncodingCanBeNamed(t *testing.T) {
	data := []byte("Address,Name,Type\n0,\xf2\xee\xea,u16\n")
	expect(t, transcript(t, data, "--table input --encoding cp1251"), "name: ток, table: input, address: 0, type: uint16")
}

func TestDamagedTextIsNeverGarbledInSilence(t *testing.T) {
	const damaged = "Address,Name,Type,Unit\n0,a,u16,\xb0C\n"
	if got := transcript(t, []byte("\ufeff"+damaged), "--table input"); !strings.Contains(got, "line 2 is not UTF-8 text") {
		t.Errorf("with a byte order mark: %s", got)
	}
	got := transcript(t, []byte(damaged), "--table input --encoding utf-8")
	if !strings.Contains(got, `name: a, table: input, address: 0, type: uint16, unit: "?C"`) || !strings.Contains(got, "line 2 has a character that cannot be read") {
		t.Errorf("with the flag: %s", got)
	}
}

func TestTypeSpellings(t *testing.T) {
	for want, spellings := range map[string]string{
		"uint16":       "UINT16|U16|Word|ushort|uint16_t|16-bit unsigned integer|Unsigned 16 bit|INT16U|UINT|enum16|부호 없는 16비트 정수|16 Bit ohne Vorzeichen|Wort|UNS16|2 byte unsigned|Integer 16 unsigned",
		"int16":        "S16|I16|Short|SINT16|Signed 16-bit|16 bit signed|int16_t|INT|sunssf|부호있는 16비트|16-Bit Ganzzahl mit Vorzeichen|signed 16-bit integer",
		"uint32":       "U32|DWord|UDINT|acc32|unsigned long|UInt 32|UINT32 (2 registers)|Unsigned Long Integer",
		"int32":        "S32|Long|DINT|32-bit signed int",
		"uint64":       "U64|QWord|ULINT",
		"int64":        "LLong|LINT|int64",
		"float32":      "Float|REAL|F32|FLOAT32|IEEE 754|IEEE-754 float|32-bit float|Single|FLOAT32-IEEE|FLOAT (4 bytes)|4 byte float|Single precision float|실수|32비트 실수|Gleitkomma",
		"float64":      "Double|LREAL|float64",
		"bcd16":        "BCD|bcd16",
		"bcd32":        "LBCD",
		"bool":         "Boolean|BIT",
		"float32 ABCD": "floatbe|>f|Float (big endian)|FLOAT32_ABCD",
		"float32 CDAB": "floatsw|Float CD AB|float32 word swapped|float (low word first)",
		"uint32 DCBA":  "uint32le|<I|UINT32_LE|U32 DCBA",
		"int32 BADC":   "int32 BADC|long big-endian byte swap",
		"unknown":      "in16|unit32|SINT|char|string16|uint16[4]|UINT10|int160|uint16 (2 words)|number",
	} {
		for spelling := range strings.SplitSeq(spellings, "|") {
			got := "unknown"
			if parsed, ok := parseType(spelling); ok {
				got = strings.TrimSpace(fmt.Sprint(parsed, " ", parsed.order))
			}
			if got != want {
				t.Errorf("%q is %s, want %s", spelling, got, want)
			}
		}
	}
}

// book has another library write a workbook, with a header and one row in each sheet.
func book(t *testing.T, edit func(*excelize.File), sheets ...string) []byte {
	f := excelize.NewFile()
	must(t, f.SetCellValue("Sheet1", "A1", "Revision history"))
	for i, name := range sheets {
		_, err := f.NewSheet(name)
		must(t, err)
		must(t, f.SetSheetRow(name, "B3", &[]string{"Address", "Name", "Data\ntype", "Multiplier"}))
		must(t, f.SetSheetRow(name, "B4", &[]any{0, fmt.Sprint("p", i), "u16", 1.234}))
	}
	edit(f)
	data, err := f.WriteToBuffer()
	must(t, err)
	return data.Bytes()
}

func TestWorkbookCells(t *testing.T) {
	data := book(t, func(f *excelize.File) {
		must(t, f.MergeCell("Map", "E4", "E5"))
		must(t, f.SetSheetRow("Map", "B5", &[]any{1, nil, "u16"}))
		must(t, f.SetCellRichText("Map", "C5", []excelize.RichTextRun{{Text: "mer"}, {Text: "ged"}}))
		must(t, f.SetSheetRow("Map", "B6", &[]any{2, "formula", "u16"}))
		must(t, f.SetCellFormula("Map", "E6", "1/10"))
		must(t, f.SetSheetRow("Map", "B900", &[]any{3, "shown", "u16", 0.001}))
		twoDecimals, err := f.NewStyle(&excelize.Style{NumFmt: 2})
		must(t, err)
		must(t, f.SetCellStyle("Map", "E900", "E900", twoDecimals))
	}, "Map")
	expect(t, transcript(t, data, "--table input"), `
name: p0, table: input, address: 0, type: uint16, scale: 1.234
name: merged, table: input, address: 1, type: uint16, scale: 1.234
name: shown, table: input, address: 3, type: uint16, scale: 0.001
note sheet "Map", row 6: left out "formula": its conversion "(a formula with no result)"`)
}

func TestNumericAddressesThatMayHaveLostAZero(t *testing.T) {
	data := book(t, func(f *excelize.File) {
		for i, cells := range [][]any{
			{40001.0, "zero", "bool"}, {40001.10, "one or ten", "bool"}, {40001.2, "two", "bool"}, {40001.11, "eleven", "bool"},
			{"40002.1", "text", "bool"}, {40003.01, "padded", "bool"}, {40004.2, "wide", "u32"}, {40010.20, "serial", "string"},
		} {
			must(t, f.SetSheetRow("Map", fmt.Sprint("B", 4+i), &cells))
		}
	}, "Map")
	expect(t, transcript(t, data, "--addresses register --order ABCD"), `
name: zero, table: holding, address: 0, bit: 0
name: two, table: holding, address: 0, bit: 2
name: eleven, table: holding, address: 0, bit: 11
name: text, table: holding, address: 1, bit: 1
name: padded, table: holding, address: 2, bit: 1
note sheet "Map", row 5: left out "one or ten": its address is stored as a number, so 40001.1 may have been typed as 40001.10
note sheet "Map", row 10: left out "wide": its address is stored as a number
note sheet "Map", row 11: left out "serial": its address is stored as a number`)
}

func TestWorkbookSheets(t *testing.T) {
	asIs := func(*excelize.File) {}
	const first, second = "name: p0, table: input, address: 0, type: uint16, scale: 1.234\n", "name: p1, table: holding, address: 0, type: uint16, scale: 1.234"
	models := book(t, asIs, "Model A", "Model B")
	expect(t, transcript(t, models, "--table holding"), `stop several sheets hold a map: "Model A", "Model B"; give --sheet`)
	expect(t, transcript(t, models, "--table holding --sheet model b"), second)
	expect(t, transcript(t, models, "--table holding --sheet 3"), second)
	expect(t, transcript(t, models, "--sheet C"), `stop --sheet: there is no "C"; the sheets are "Sheet1", "Model A", "Model B"`)
	expect(t, transcript(t, models, "--sheet Sheet1"), `stop sheet "Sheet1": found no register map`)
	expect(t, transcript(t, book(t, asIs, "Input Registers", "Holding Registers"), ""), first+second)
	hidden := book(t, func(f *excelize.File) { must(t, f.SetSheetVisible("Old", false)) }, "New", "Old")
	expect(t, transcript(t, hidden, "--table input"), first)
}

// repack changes the workbook's second sheet.
func repack(t *testing.T, data []byte, change func(xml []byte, to io.Writer)) []byte {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	must(t, err)
	var out bytes.Buffer
	packer := zip.NewWriter(&out)
	for _, entry := range archive.File {
		if entry.Name != "xl/worksheets/sheet2.xml" {
			must(t, packer.Copy(entry))
			continue
		}
		from, err := entry.Open()
		must(t, err)
		xml, err := io.ReadAll(from)
		must(t, err)
		to, err := packer.Create(entry.Name)
		must(t, err)
		change(xml, to)
	}
	must(t, packer.Close())
	return out.Bytes()
}

func TestRefusedFiles(t *testing.T) {
	whole := book(t, func(*excelize.File) {}, "Map")
	write := func(to io.Writer, data []byte) { _, err := to.Write(data); must(t, err) }
	var bomb bytes.Buffer
	packer := zip.NewWriter(&bomb)
	_, err := packer.CreateRaw(&zip.FileHeader{Name: "xl/workbook.xml", Method: zip.Deflate, UncompressedSize64: 1 << 40})
	must(t, err)
	must(t, packer.Close())
	for want, data := range map[string][]byte{
		"the file is empty":                   nil,
		"too large: over 16 MB":               make([]byte, maxFileSize+1),
		"too large: over 100000":              bytes.Repeat([]byte("0\n"), maxRows+1),
		"too large: over 1":                   repack(t, whole, func(_ []byte, to io.Writer) { write(to, bytes.Repeat([]byte("<a>"), 1000)) }),
		"an old XLS workbook":                 []byte("\xd0\xcf\x11\xe0\xa1\xb1"),
		"a PDF":                               []byte("%PDF-1.7"),
		"the workbook is damaged":             whole[:len(whole)/2],
		"not a readable XLSX":                 repack(t, whole, func(xml []byte, to io.Writer) { write(to, xml[:len(xml)-40]) }),
		"too large: it unpacks to over 64 MB": bomb.Bytes(),
	} {
		expect(t, transcript(t, data, "--table input"), "stop "+want)
	}
}
