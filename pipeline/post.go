package pipeline

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// post is a message on its way through the engine.
type post struct {
	Outcome
	size int
	// parts holds the text's chunks, then the images. waiting counts those without an answer.
	parts   []part
	waiting int
	// followers are the partial versions that wait for this post, and ahead counts the posts that this one waits for.
	followers []*post
	ahead     int
}

type part struct {
	input      Input
	start, end int
	result     *Result
	problem    *Problem
}

// newPost cleans m and cuts it into parts. A post that needs no request comes back with its Status set.
func newPost(m *Message) *post {
	p := &post{Outcome: Outcome{Message: m}, size: m.size()}
	idBytes, textBytes := len(m.ID), len(m.Text)
	m.ID = cleanID(m.ID)
	if idBytes > maxIDBytes {
		m.ID = "" // An id that was cut short could name another post.
	}

	switch {
	case m.Problem != nil:
		p.Status = Dead
		p.Problem = m.Problem
	case idBytes > maxIDBytes:
		p.die("id_too_long",
			fmt.Sprintf("the id has %d bytes and the limit is %d: use a shorter id", idBytes, maxIDBytes))
	case m.Deleted:
		p.Status = Deleted
	case textBytes > maxTextBytes:
		p.die("text_too_long",
			fmt.Sprintf("the text has %d bytes and the limit is 1 MiB: split it into several posts", textBytes))
	default:
		m.Text = cleanText(m.Text)
		p.cut()
		if len(p.parts) == 0 {
			p.Status = Blank
		} else if m.ID == "" {
			p.die("invalid_id", "the post has no id")
		}
	}
	return p
}

// Tokens estimates what scoring m costs if none of it is cached. It is 0 for a message that needs no request.
func (m *Message) Tokens() (tokens int) {
	p := newPost(new(*m))
	if p.Status != "" {
		return 0
	}
	for _, part := range p.parts {
		tokens += part.input.Tokens
	}
	return tokens
}

func (p *post) cut() {
	for _, c := range split(p.Message.Text) {
		if !blank(c.text) {
			in := Input{Text: c.text, Key: hash(c.text), Tokens: c.tokens()}
			p.parts = append(p.parts, part{input: in, start: c.start, end: c.end})
		}
	}
	p.Chunks = len(p.parts)
	for _, image := range p.Message.Images {
		images := p.parts[p.Chunks:]
		switch {
		case blank(image) || slices.ContainsFunc(images, func(other part) bool { return other.input.Image == image }):
		case len(images) == maxImages:
			p.Problem = &Problem{
				Reason: "too_many_images",
				Detail: fmt.Sprintf("only the first %d images were scored: split the post", maxImages),
			}
			return
		default:
			// No cleaned text starts with NUL, so an image never has a text's key.
			p.parts = append(p.parts, part{input: Input{Image: image, Key: hash("\x00" + image), Tokens: imageTokens}})
		}
	}
}

func (p *post) die(reason, detail string) {
	p.Status = Dead
	p.Problem = &Problem{Reason: reason, Detail: detail}
}

// settle sets the outcome from the parts' answers.
func (p *post) settle() {
	results := make([]*Result, 0, len(p.parts))
	worst := -1.0
	for _, part := range p.parts {
		isText := part.input.Image == ""
		switch {
		case part.problem != nil && isText:
			p.Status = Dead
			p.Problem = part.problem
			return
		case part.problem != nil:
			p.Problem = part.problem
			continue
		case isText && part.result.severity() > worst:
			worst = part.result.severity()
			p.WorstStart = part.start
			p.WorstEnd = part.end
		}
		results = append(results, part.result)
	}
	switch {
	case len(results) == 0:
		p.Status = Dead
	case p.Problem != nil:
		p.Status = Incomplete
		p.Result = merge(results)
	default:
		p.Status = Scored
		p.Result = merge(results)
	}
}

func hash(s string) Key {
	sum := sha256.Sum256([]byte(s))
	return Key(sum[:len(Key{})])
}

// blank reports whether s shows nothing.
func blank(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool {
		return !unicode.IsSpace(r) && !unicode.IsControl(r) && r != '\u200b' && r != '\ufeff'
	})
}

// cleanText replaces what neither JSON nor Postgres can hold.
func cleanText(s string) string {
	if !utf8.ValidString(s) { // Checking is many times quicker than mending.
		s = strings.ToValidUTF8(s, "\ufffd")
	}
	return strings.ReplaceAll(s, "\x00", "\ufffd")
}

// cleanID spells out as \xNN the bytes that cleanText would replace, so that different ids stay different.
func cleanID(s string) string {
	if utf8.ValidString(s) && !strings.Contains(s, "\x00") {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if r == 0 || r == utf8.RuneError && n == 1 {
			fmt.Fprintf(&b, `\x%02x`, s[0])
		} else {
			b.WriteString(s[:n])
		}
		s = s[n:]
	}
	return b.String()
}
