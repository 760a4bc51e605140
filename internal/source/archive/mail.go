package archive

import (
	"bufio"
	"errors"
	"io"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/emersion/go-message"
	"github.com/emersion/go-message/mail"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

var (
	// mboxLine starts each message of an mbox. It holds the sender and the time.
	mboxLine    = regexp.MustCompile(`^From \S.* \d?\d:\d\d.*\d{4}`)
	mailStart   = regexp.MustCompile(`^([!-9;-~]+:.*\r?\n([ \t].*\r?\n)*){2,}\r?\n`)
	mailHeader  = regexp.MustCompile(`(?im)^(message-id|mime-version|received|return-path):`)
	escapedFrom = regexp.MustCompile(`^>+From `)
	// quotation matches the quoted lines of a reply, with the line that introduces them.
	quotation = regexp.MustCompile(`(?m)(^On .*(\r?\n.*)?wrote:\s*\n)?(^>.*\n?)+`)
	// htmlQuotation matches the same in HTML.
	htmlQuotation = regexp.MustCompile(`(?is)<blockquote.*</blockquote>`)
)

func init() {
	message.CharsetReader = func(charset string, r io.Reader) (io.Reader, error) {
		if enc := lookupEncoding(strings.ToLower(charset)); enc != nil {
			return enc.NewDecoder().Reader(r), nil
		}
		return nil, errors.New("unknown character set")
	}
}

// isMail reports whether head starts an mbox or a single message.
func isMail(head string) bool {
	if first, rest, _ := strings.Cut(head, "\n"); mboxLine.MatchString(first) {
		return mailStart.MatchString(rest)
	}
	return mailHeader.MatchString(mailStart.FindString(head))
}

// mailRows gives each message the fields message_id, date, from, subject and body.
func (f *File) mailRows(r *bufio.Reader) rows {
	f.Format = "mbox"
	f.Reading = f.Format
	return func(yield func(Row) bool) error {
		lines := lineReader{r: r}
		var text strings.Builder
		first, afterBlank := int64(1), true
		flush := func() bool {
			defer text.Reset()
			return text.Len() == 0 || yield(mailRow(text.String(), first))
		}
		for l, ok := lines.read(); ok; l, ok = lines.read() {
			switch {
			case afterBlank && mboxLine.MatchString(l.text):
				if !flush() {
					return nil
				}
				first = l.number
			case text.Len() > maxRowBytes: // The rest is attachments, which come after the text.
			case escapedFrom.MatchString(l.text):
				text.WriteString(l.text[1:] + "\n")
			default:
				text.WriteString(l.text + "\n")
			}
			afterBlank = l.blank()
		}
		if lines.err == nil {
			flush()
		}
		return lines.err
	}
}

func mailRow(raw string, line int64) Row {
	m, err := mail.CreateReader(strings.NewReader(raw))
	var subject, body string
	if err == nil {
		subject, err = m.Header.Subject()
	}
	if err == nil {
		body, err = mailBody(m)
	}
	if err != nil {
		return Row{Raw: []byte(raw[:min(len(raw), 1<<20)]), Line: line, Problem: &pipeline.Problem{Reason: "broken_row",
			Detail: "the e-mail cannot be read, so mend or remove it: " + err.Error()}}
	}
	from, _ := m.Header.Text("From") // It is only ever kept, so what cannot be decoded may stay as it is.
	fields := record.Row{
		record.Cell("message_id", strings.Trim(m.Header.Get("Message-Id"), "<> \t")), record.Cell("from", from),
		record.Cell("subject", subject), record.Cell("body", body), record.Cell("date", m.Header.Get("Date")),
	}
	if date, err := m.Header.Date(); err == nil && !date.IsZero() {
		fields[len(fields)-1].Value.Str = date.Format(time.RFC3339)
	}
	return Row{Fields: fields, Raw: fields.JSON(), Line: line}
}

// mailBody returns the plain text, or else the HTML as text. It leaves out attachments, and what a reply quotes.
func mailBody(m *mail.Reader) (string, error) {
	texts := map[string]string{}
	for {
		part, err := m.NextPart()
		if errors.Is(err, io.EOF) || err != nil &&
			texts["text/plain"] != "" { // A cut attachment leaves the text whole.
			break
		} else if err != nil {
			return "", err
		}
		inline, ok := part.Header.(*mail.InlineHeader)
		if !ok {
			continue
		}
		if kind, _, _ := inline.ContentType(); kind == "text/plain" || kind == "text/html" {
			content, err := io.ReadAll(part.Body)
			if err != nil {
				return "", err
			}
			text := string(content)
			if !utf8.ValidString(text) { // The part names no character set.
				text = western(text)
			}
			texts[kind] += text + "\n"
		}
	}
	plain, markup := texts["text/plain"], texts["text/html"]
	if m.Header.Has("In-Reply-To") {
		plain, markup = quotation.ReplaceAllString(plain, ""), htmlQuotation.ReplaceAllString(markup, "")
	}
	if strings.TrimSpace(plain) == "" {
		return record.FromHTML(markup), nil
	}
	return strings.TrimSpace(plain), nil
}
