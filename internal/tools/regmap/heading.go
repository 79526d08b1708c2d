package regmap

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// A role is what a column holds.
type role string

const (
	roleIgnore      role = "ignore"
	roleName        role = "name"
	roleDescription role = "description"
	roleRemark      role = "remark"
	roleAddress     role = "address"
	roleEnd         role = "end"
	roleBit         role = "bit"
	roleTable       role = "table"
	roleFunction    role = "function"
	roleType        role = "type"
	roleSigned      role = "signed"
	roleLength      role = "length"
	roleOrder       role = "order"
	roleFactor      role = "factor"
	roleOffset      role = "offset"
	roleExponent    role = "exponent"
	rolePlaces      role = "places"
	roleUnit        role = "unit"
	roleStates      role = "states"
	roleAccess      role = "access"
	roleWritable    role = "writable"
	roleSlave       role = "slave"
	roleRawLow      role = "raw-low"
	roleRawHigh     role = "raw-high"
	roleScaledLow   role = "scaled-low"
	roleScaledHigh  role = "scaled-high"
	roleNegate      role = "negate"
)

var rolesByName = func() map[string]role {
	byName := map[string]role{}
	for _, h := range headings {
		for _, r := range h.roles {
			byName[string(r)] = r
		}
	}
	return byName
}()

type headingRule struct {
	pattern func() *regexp.Regexp
	// roles are what such a column may hold; its cells decide, and the first wins a tie.
	roles []role
}

func headed(pattern string, roles ...role) headingRule {
	return headingRule{pattern: lazily(pattern), roles: roles}
}

// headings are patterns for folded headings. The first that matches counts.
var headings = []headingRule{
	headed(`^raw (low|min|minimum|zero)$`, roleRawLow),
	headed(`^raw (high|max|maximum|full)$`, roleRawHigh),
	headed(`^(scaled?|eng|eu|engineering) (low|min|minimum|zero)$`, roleScaledLow),
	headed(`^(scaled?|eng|eu|engineering) (high|max|maximum|full)$`, roleScaledHigh),
	headed(`^(negate|negate value)$`, roleNegate),
	headed(`\b((hi|lo|high|low) byte|default|initial|example|min|max|minimum|maximum|clamp|bacnet|respect|is scale|scaled data|group offset|ip address)\b`, roleIgnore),
	headed(`^((modbus )?(slave|device|unit|station|node|server) ?(id|address|addr)|slave|국번|从站地址)$`, roleSlave),
	headed(`\b(end|ending|last|stop)\b.*\b(addr|address|reg|register)\b|\b(addr|address|reg|register) end\b|^end$|结束地址|끝 ?주소`, roleEnd),
	headed(`\b(formula|transform|transformation|conversion|equation|formel)\b|변환|公式`, roleFactor),
	headed(`^(exponent|power of (ten|10))$`, roleExponent),
	headed(`\b(decimals|decimal (places?|points?|digits)|dp|nachkommastellen)\b|소수점|小数`, rolePlaces),
	headed(`\bprecision\b|精度|정밀도`, roleFactor, rolePlaces),
	headed(`\bunits?\b.*(scal|factor|multipl|resolution)|(scal|factor|multipl|resolution).*\bunits?\b`, roleFactor),
	headed(`\b(units?|uom|eu|unidad|unità)\b|einheit|unité|단위|单位|單位|単位|единиц`, roleUnit),
	headed(`scal(e|ing|er|ar)|fa[ck]t(o|eu)r|\b(gain|mult|sf|ratio|lsb|teiler|escala)\b|multipl|divi[sd]|resolution|coeff?|auflösung|skalier|wertigkeit|배율|스케일|계수|분해능|系数|倍率|倍数|比例|增益|分辨率|множител|коэфф`, roleFactor),
	headed(`endian|\b(byte|word|register|data) ?(order|swap)|\bswap|^order$|바이트 ?순서|字节序`, roleOrder),
	headed(`\b(functions?|func|fc|fn|fct)\b|functioncode|funktion|^code$|기능|펑션|功能码|функци`, roleFunction, roleName),
	headed(`\b(table|area|memory|space|(register|reg|object|modbus|address) ?(type|kind|class))\b|register(typ|art)|영역|레지스터 ?(종류|타입|유형)|寄存器类型|тип регистра`, roleTable, roleType, roleAccess),
	headed(`^(writable|writeable|write|customer write|schreibbar)$`, roleWritable),
	headed(`\b(access|r w|rw|read write|permissions?|attribute|zugriff)\b|^mode$|속성|읽기|접근|读写|доступ`, roleAccess),
	headed(`^(signed|sign|is signed|signed unsigned)$|부호`, roleSigned),
	headed(`^mess(größe|groesse)$`, roleName),
	headed(`^(registers|regs)$`, roleLength, roleAddress),
	headed(`\b(number of|no of|num of|count|quantity|qty|length|len|size|width|words|bytes|bits|regs|anzahl)\b|länge|größe|길이|크기|개수|워드 ?수|长度|数量|个数|длина`, roleLength, roleType),
	headed(`^(bit|bit (no|nr|number|position|index|offset|address)|비트|位)$`, roleBit),
	headed(`\b(type|typ|tipo|format|datatype|encoding|representation)\b|daten(typ|format)|데이터 ?형|타입|형식|자료형|유형|类型|格式|型|тип|формат`, roleType, roleTable, roleAccess),
	headed(`\b(description|desc|descr|meaning|definition|beschreibung|bedeutung|info|contents?)\b|descri[pz]|설명|내용|描述|说明|含义|内容|説明|описание`, roleDescription),
	headed(`\b(remarks?|notes?|comments?|details|bemerkung|kommentar)\b|비고|备注|備考|примечание`, roleRemark),
	headed(`\b(name|tag|tagname|label|title|designation|désignation|mnemonic|bezeichnung|nom|nombre|nome)\b|이름|명칭|항목|태그|명$|名称|名稱|信号|название|имя|наименование`, roleName),
	headed(`^(value )?offset$|^(bias|오프셋|偏移量?)$`, roleOffset, roleAddress),
	headed(`address|adress|\b(addr|adr|add|offset|pdu|indirizzo)\b|direcci|주소|번지|어드레스|地址|位址|アドレス|адрес`, roleAddress),
	headed(`\b(register|reg|registro|registre|reference|ref|modicon|coil|hex|dec|decimal|hexadecimal|start)\b|^modbus( id)?$|레지스터|寄存器|регистр`, roleAddress, roleType, roleName),
	headed(`\b(signal|parameter|param|variable|point|item|measurement|measurand|channel|symbol|datapoint|datenpunkt|messwert)\b|^data$|파라미터|参数|параметр`, roleName),
	headed(`\b(values?|range|states?|enum|enumeration|options)\b|범위|范围`, roleStates),
}

// rolesOf lists what a column with this heading may hold.
func (c *converter) rolesOf(heading string) []role {
	if r, ok := c.given.columns[fold(heading)]; ok {
		return []role{r}
	}
	const longestHeading = 80
	if len([]rune(heading)) > longestHeading {
		return nil
	}
	// What is in brackets only qualifies: "Address (dec)", "Size (registers)".
	for _, text := range []string{foldHeading(bracketed().ReplaceAllString(heading, "")), foldHeading(heading)} {
		for _, h := range headings {
			if h.pattern().MatchString(text) {
				return h.roles
			}
		}
	}
	return nil
}

// headingWords are those that run together in a heading such as ISSCALE.
var headingWords = strings.Fields(`is scale scaled scaling data type register reg address addr unit id slave device name tag point value raw low high min max
	byte word bit order swap function code factor offset start end read write access decimal places signed default group modbus number count size length ip`)

// foldHeading is foldCamel, also for a heading that has lost its humps.
func foldHeading(heading string) string {
	words := strings.Fields(foldCamel(heading))
	for i, word := range words {
		words[i] = cmp.Or(parted(word, 3), word)
	}
	return strings.Join(words, " ")
}

// parted puts spaces between the known words that a word consists of, or returns nothing.
func parted(word string, most int) string {
	if slices.Contains(headingWords, word) {
		return word
	}
	for _, first := range headingWords {
		if rest, ok := strings.CutPrefix(word, first); ok && most > 1 && parted(rest, most-1) != "" {
			return first + " " + parted(rest, most-1)
		}
	}
	return ""
}

var (
	bracketed  = lazily(`\(.*\)|\[.*\]`)
	bareNumber = lazily(`^(?i)(\d[\d.,~ -]*|\d[\d.,]*e\+\d+|0x[\da-f]+|\d[\da-f]*h?|[134]x\d+)$`)
)

// headerScore counts the roles that a row names, if it can be a header; else it is 0.
func (c *converter) headerScore(cells []string) int {
	if slices.ContainsFunc(cells, bareNumber().MatchString) {
		return 0
	}
	addresses := 0
	named := map[role]bool{}
	for _, cell := range cells {
		roles := c.rolesOf(cell)
		if slices.Contains(roles, roleAddress) {
			addresses++
		}
		if len(roles) > 0 && roles[0] != roleIgnore {
			named[roles[0]] = true
		}
	}
	if addresses == 0 || len(named) < 2 && addresses < 2 {
		return 0
	}
	return len(named)
}

// fits reports whether a cell looks like what a column of this role holds.
func (c *converter) fits(r role, cell string) bool {
	switch r {
	case roleAddress:
		_, ok := parseAddress(cell, notation{radix: 16})
		return ok || scientific().MatchString(strings.ToLower(cell))
	case roleType:
		_, ok := c.typeSpelt(cell)
		return ok
	case roleTable:
		return len(tablesNamed(cell, false)) > 0
	case roleFunction:
		return len(tablesNamed(cell, true)) > 0
	case roleAccess:
		return parseAccess(cell) != unstated
	case roleLength, rolePlaces:
		n, _ := parseLength(cell)
		return n > 0 || cell == "0"
	case roleFactor:
		n, _ := parseLength(cell)
		return n == 0 && cell != "0" || n >= 10
	case roleName:
		return !c.fits(roleAddress, cell) && !c.fits(roleType, cell) && !c.fits(roleFunction, cell)
	default:
		return true
	}
}
