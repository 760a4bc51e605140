package pipeline

import "time"

const (
	// A message that passes these limits becomes a dead letter without a request.
	maxTextBytes = 1 << 20
	maxIDBytes   = 512
	// Further images leave a post incomplete. One record could otherwise hold the quota for days.
	maxImages = 20
)

// Message is one input of the engine: a post, a deletion, or a record that could not be read.
type Message struct {
	// Source and ID name the post. A message without an ID must be blank, deleted or have a Problem.
	Source, ID string
	Text       string
	// Images holds URLs or data URIs. They go to the Scorer as they are and are never fetched.
	Images []string
	// Metadata is a JSON object, or nil.
	Metadata []byte
	// CreatedAt is zero when unknown.
	CreatedAt time.Time
	Version   Version

	// Position tells a person where the record lies. Key and Payload are its original bytes.
	// Dead letters keep all three.
	Position     string
	Key, Payload []byte
	// Trace is passed on to the post's verdict. It is not stored.
	Trace Trace

	// Deleted marks a tombstone: the post is erased.
	Deleted bool
	// Partial marks a record that leaves out text or images which the post still has. It is scored once the post's
	// earlier versions are written, and a Sink must not let it replace them. If it holds nothing, it ends as Blank.
	Partial bool
	// Problem is set by a source that could not read the record.
	Problem *Problem

	// Ack, if set, is called once the outcome is durable, in any order, and must not block.
	// It is not called for a message that the engine drops when it stops.
	Ack func(*Outcome)
}

// Trace is a record's W3C trace context: the values of its headers traceparent and tracestate, or "".
type Trace struct {
	Parent, State string
}

// Version orders the records of one post, so that the last one wins in any order of arrival.
// Within a Lane the higher Seq wins, across lanes the later Time. An archive's record beats
// a live one only if its CreatedAt is later.
type Version struct {
	Archive bool
	// Lane identifies an ordered sequence of records, such as a partition or a file.
	Lane int64
	// Seq is the record's place in its lane. No two records of a lane share one.
	Seq  int64
	Time time.Time
}

// Problem says why a message, or a part of it, has no scores.
type Problem struct {
	// Reason is a short, stable code such as "invalid_json".
	Reason string
	// Detail gives cause and remedy. It may quote the post, so it is stored and never logged.
	Detail string
}

// Status is how a message ended.
type Status string

// The ways in which a message ends.
const (
	Scored Status = "scored"
	// Incomplete has a Result, and a Problem for the image or the part that the Result leaves out.
	Incomplete Status = "incomplete"
	Blank      Status = "blank"
	Deleted    Status = "deleted"
	Dead       Status = "dead"
	// Deferred follows ErrDeferred. It reaches Ack but no Sink: the source must offer the message again.
	Deferred Status = "deferred"
)

// Outcome is a message with what became of it. Where Partial messages are involved, a Sink may change Status, Result
// and Problem to what it has stored: Blank for one that added nothing, or else Incomplete with the post's result.
type Outcome struct {
	Message *Message
	Status  Status
	// Result is set for Scored and Incomplete, Problem for Dead and Incomplete.
	Result  *Result
	Problem *Problem
	// Chunks counts the pieces in which the text was scored. The worst one runs from
	// WorstStart up to WorstEnd, in characters from 0.
	Chunks, WorstStart, WorstEnd int
	// Superseded is set by a Sink that already holds a newer version of the post.
	Superseded bool
}

// Flagged returns the post's overall flag. It is FlagUnknown when nothing was flagged but a part went unscored.
func (o *Outcome) Flagged() Flag {
	switch {
	case o.Result != nil && o.Result.Flagged:
		return FlagTrue
	case o.Status == Scored:
		return FlagFalse
	default:
		return FlagUnknown
	}
}

func (m *Message) size() int {
	n := len(m.Text) + len(m.Payload) + len(m.Metadata) + len(m.Key)
	for _, image := range m.Images {
		n += len(image)
	}
	return n
}
