package archive

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const bom = "\ufeff"

var marks = []struct {
	prefix, name string
	encoding     encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "utf-32le", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "utf-32be", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", "utf-16le", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", "utf-16be", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{bom, "utf-8", encoding.Nop},
}

// decodeText returns r as UTF-8. A byte-order mark goes before --encoding, since it cannot be wrong.
// Text without either is passed on as it is, for mend to look at row by row.
func (f *File) decodeText(r *bufio.Reader) (*bufio.Reader, error) {
	head, _ := r.Peek(1024) // A read error comes again later.
	var enc encoding.Encoding
	for _, m := range marks {
		if enc == nil && bytes.HasPrefix(head, []byte(m.prefix)) {
			f.Encoding = m.name
			enc = m.encoding
		}
	}
	if enc == nil {
		f.Encoding = cmp.Or(strings.ToLower(f.opts.Encoding), unmarkedUTF16(head), declaredEncoding(r))
		if f.Encoding == "" {
			f.Encoding = "utf-8"
			enc = encoding.Nop
		} else if enc = lookupEncoding(f.Encoding); enc == nil {
			return nil, fmt.Errorf("--encoding %q is not known: "+
				"use a name such as utf-8, utf-16le, windows-1252, windows-1251 or shift_jis", f.opts.Encoding)
		}
	}
	var plain io.Reader = r
	if enc != encoding.Nop {
		plain = enc.NewDecoder().Reader(r)
	}
	text := f.buffered(countingReader{Reader: plain, n: &f.decoded})
	for mark, _ := text.Peek(len(bom)); string(mark) == bom; mark, _ = text.Peek(len(bom)) {
		_, _ = text.Discard(len(bom)) // These bytes were just peeked, so it cannot fail.
	}
	return text, nil
}

func lookupEncoding(name string) encoding.Encoding {
	aliases := map[string]string{
		"utf-8-sig": "utf-8",
		"latin-1":   "latin1",
		"macroman":  "macintosh",
		"mac-roman": "macintosh",
		"mac_roman": "macintosh",
		"cp932":     "shift_jis",
	}
	name = cmp.Or(aliases[name], name)
	if enc, err := htmlindex.Get(name); err == nil {
		return enc
	}
	enc, _ := ianaindex.IANA.Encoding(name) // An unknown name gives nil.
	return enc
}

// declaredEncoding returns the code page that an XML declaration names. Tools that convert a file leave the
// declaration as it was, so it does not count against bytes that are plainly UTF-8.
func declaredEncoding(r *bufio.Reader) string {
	head, _ := r.Peek(r.Size()) // A read error comes again later.
	m := xmlEncoding.FindSubmatch(head)
	if m == nil {
		return ""
	}
	name := strings.ToLower(string(m[1]))
	head = head[:bytes.LastIndexByte(head, '>')+1] // The last character may be cut.
	plainlyUTF8 := utf8.Valid(head) && utf8.RuneCount(head) < len(head)
	if strings.HasPrefix(name, "utf") || strings.Contains(name, "ascii") || plainlyUTF8 {
		return ""
	}
	return name
}

// unmarkedUTF16 recognises UTF-16 by the zero half of its ASCII characters.
func unmarkedUTF16(head []byte) string {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch enough := max(len(head)/32, 2); {
	case zeros[1] >= enough && zeros[0] <= zeros[1]/8:
		return "utf-16le"
	case zeros[0] >= enough && zeros[1] <= zeros[0]/8:
		return "utf-16be"
	default:
		return ""
	}
}

// otherScript matches what Cyrillic, Greek, Arabic or East Asian bytes look like when read as Windows-1252.
// The last two branches are short Korean or Chinese words, and Shift JIS, whose first bytes read as punctuation.
var otherScript = regexp.MustCompile(`[À-ÿ]{5}|[\x{80}-\x{9f}\x{fffd}]|[^\x00-\x7f…—–“”‘’•·\x{a0}]{6}|` +
	`[¡-ÿ]{3}[¤¦¨¬\x{ad}¯¸¹]|[¤¦¨¬\x{ad}¯¸¹][¡-ÿ]{3}|` +
	`(?:[‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ][^\x00-?]){3}`)

func western(s string) string {
	decoded, _ := charmap.Windows1252.NewDecoder().String(s) // Every byte decodes.
	return decoded
}

// mender returns the function that makes a row's strings valid UTF-8. A row that is not UTF-8 is read
// as Windows-1252 and announced, unless it looks like another script or like damaged UTF-8.
func (f *File) mender(raw string, line int64) (func(string) string, error) {
	if utf8.ValidString(raw) {
		return func(s string) string { return s }, nil
	}
	broken, whole := 0, 0
	for _, r := range raw {
		if r == utf8.RuneError {
			broken++
		} else if r >= utf8.RuneSelf {
			whole++
		}
	}
	switch decoded := western(raw); {
	case whole >= broken:
		f.note("line %d holds bytes that are not UTF-8; they are read as U+FFFD", line)
		return func(s string) string { return strings.ToValidUTF8(s, "\ufffd") }, nil
	case otherScript.MatchString(decoded):
		return nil, fmt.Errorf("line %d is neither UTF-8 nor Western European text: "+
			"name its code page with --encoding, such as windows-1251, gbk or shift_jis", line)
	default:
		f.Encoding = "windows-1252"
		f.note("line %d is not UTF-8, so such lines are read as Windows-1252; pass --encoding if that is wrong", line)
		return western, nil
	}
}
