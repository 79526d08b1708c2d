package profile

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Lazily compiles a pattern at its first use: the daemon, which is the same program, never needs these megabytes.
func Lazily(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

var (
	raisedPower = Lazily(`10⁻?[⁰¹²³⁴-⁹]+`)
	lowered     = strings.NewReplacer("⁻", "-", "⁰", "0", "¹", "1", "²", "2", "³", "3", "⁴", "4", "⁵", "5", "⁶", "6", "⁷", "7", "⁸", "8", "⁹", "9")
)

// Tidy makes a text one line of visible text.
func Tidy(text string) string {
	text = strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case r == unicode.ReplacementChar: // which a profile may not hold
			return '?'
		case !unicode.IsGraphic(r):
			return -1
		case r >= '！' && r <= '～': // full-width ASCII
			return r - '！' + '!'
		case r == '−' || r == '–' || r == '—':
			return '-'
		}
		return r
	}, text)
	if strings.Contains(text, "10") {
		text = raisedPower().ReplaceAllStringFunc(text, func(power string) string { return "10^" + lowered.Replace(power[2:]) })
	}
	return norm.NFC.String(strings.Join(strings.Fields(text), " "))
}

// Shorten cuts a text to so many characters.
func Shorten(text string, limit int) string {
	if runes := []rune(text); len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return text
}

var (
	plainScalar = Lazily(`^[\pL°][\pL\pN°_/ .()-]*$`)
	yamlWord    = Lazily(`^(?i)(null|true|false|yes|no|on|off|y|n)$| $`)
)

// scalar quotes where YAML needs it. A file's text must not reach into the environment, as "${NAME}" would.
func scalar(text string) string {
	if plainScalar().MatchString(text) && !yamlWord().MatchString(text) {
		return text
	}
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${"))
}

// Rounded drops the noise of binary arithmetic.
func Rounded(n float64) float64 {
	n, _ = strconv.ParseFloat(strconv.FormatFloat(n, 'g', 15, 64), 64)
	return n
}

// Number writes a number as a profile takes it.
func Number(n float64) string {
	if size := math.Abs(n); size != 0 && (size < 1e-12 || size > 1e21) {
		return strconv.FormatFloat(Rounded(n), 'e', -1, 64)
	}
	return strconv.FormatFloat(Rounded(n), 'f', -1, 64)
}
