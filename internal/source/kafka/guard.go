package kafka

import (
	"fmt"
	"slices"
	"time"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	// guardWait is how long unreadable records wait for a readable one on a quiet topic.
	guardWait = 2 * time.Second
	// quietShare is the part of the limit at which the guard refuses a topic that has no more records.
	quietShare    = 5
	maxGuardBytes = 16 << 20
)

// guard stops a worker whose flags do not fit a topic, before it turns the topic into dead letters.
// It holds back unreadable records until the topic has given the group one readable record under these
// flags. After that it never interferes, so that no flood of bad records can stop a worker or its restart.
type guard struct {
	limit  int
	topics map[string]*suspicion
}

type suspicion struct {
	cleared         bool
	held            []*pipeline.Message
	bytes, released int
}

func (g *guard) of(topic string) *suspicion {
	if g.topics[topic] == nil {
		g.topics[topic] = &suspicion{cleared: g.limit == 0}
	}
	return g.topics[topic]
}

// readable reports whether a record shows that the flags fit. One without content does not: if --where rules it out
// or it is marked as deleted, its text was never looked for.
func readable(m *pipeline.Message) bool { return record.HasContent(m) }

func (g *guard) filter(topic string, messages []*pipeline.Message) (pass []*pipeline.Message, err error) {
	s := g.of(topic)
	s.cleared = s.cleared || slices.ContainsFunc(messages, readable)
	if s.cleared {
		pass = slices.Concat(s.held, messages)
		s.held = nil
		return pass, nil
	}
	for _, m := range messages {
		if m.Problem == nil {
			pass = append(pass, m)
		} else {
			s.held = append(s.held, m)
			s.bytes += len(m.Payload)
		}
	}
	if len(s.held)+s.released >= g.limit || s.bytes > maxGuardBytes {
		return pass, s.refusal(topic)
	}
	return pass, nil
}

// release lets a few unreadable records become dead letters, since they prove little.
func (g *guard) release() (pass []*pipeline.Message, err error) {
	for topic, s := range g.topics {
		if len(s.held) > 0 && len(s.held)+s.released >= max(g.limit/quietShare, 1) {
			return pass, s.refusal(topic)
		}
		pass = append(pass, s.held...)
		s.released += len(s.held)
		s.held = nil
		s.bytes = 0
	}
	return pass, nil
}

func (g *guard) holding() bool {
	for _, s := range g.topics {
		if len(s.held) > 0 {
			return true
		}
	}
	return false
}

// forgetHeld drops what an earlier generation held. It was never committed, so it is fetched again.
func (g *guard) forgetHeld() {
	for _, s := range g.topics {
		s.held = nil
		s.bytes = 0
	}
}

// refusal may quote a decoding problem, which names fields but never their content.
func (s *suspicion) refusal(topic string) error {
	first := s.held[0]
	return fmt.Errorf("none of the first %d records of the topic %q can be read, "+
		"so the worker stops and leaves them there. At %s %s. "+
		"To make them dead letters instead, pass --max-undecodable 0", len(s.held)+s.released, topic,
		first.Position, first.Problem.Detail)
}
