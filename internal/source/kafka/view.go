package kafka

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// avoidFor is how long a broker is left alone after it has failed to answer, or has proved to be behind.
const avoidFor = 10 * time.Second

// answer is one broker's metadata.
type answer struct {
	address string
	*kmsg.MetadataResponse
}

// view is the newest that any broker has said about the cluster. It does no I/O, and is safe for concurrent use.
type view struct {
	mu      sync.Mutex
	brokers map[int32]string
	topics  map[string]Topic
	// failedAt is when each address last gave cause to avoid it.
	failedAt map[string]time.Time
	// current holds the brokers whose answers were up to date in the latest survey.
	current      []string
	coordinators map[string]string
}

func newView() view {
	return view{brokers: map[int32]string{}, topics: map[string]Topic{}, failedAt: map[string]time.Time{},
		coordinators: map[string]string{}}
}

func hostPort(host string, port int32) string { return net.JoinHostPort(host, strconv.Itoa(int(port))) }

func (v *view) avoid(address string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.failedAt[address] = time.Now()
}

func (v *view) avoidNone() {
	v.mu.Lock()
	defer v.mu.Unlock()
	clear(v.failedAt)
}

// candidates returns the brokers to ask next: those that have gone longest without a fault.
func (v *view) candidates() []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	addresses := slices.SortedFunc(maps.Values(v.brokers), func(a, b string) int {
		return cmp.Or(v.failedAt[a].Compare(v.failedAt[b]), cmp.Compare(a, b))
	})
	addresses = slices.DeleteFunc(addresses, func(a string) bool { return time.Since(v.failedAt[a]) < avoidFor })
	return addresses[:min(len(addresses), brokersAsked)]
}

// withKnown adds every broker that has been heard of to the addresses.
func (v *view) withKnown(addresses []string) []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	all := slices.AppendSeq(slices.Clone(addresses), maps.Values(v.brokers))
	slices.Sort(all)
	return slices.Compact(all)
}

// upToDate returns the brokers that were last found up to date.
func (v *view) upToDate() []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.current
}

func (v *view) hasSeen(names []string) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return !slices.ContainsFunc(names, func(name string) bool { return v.topics[name].Leaders == nil })
}

func (v *view) learnBrokers(answers []answer) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, a := range answers {
		delete(v.failedAt, a.address)
		for _, b := range a.Brokers {
			v.brokers[b.NodeID] = hostPort(b.Host, b.Port)
		}
	}
}

// merge takes in a survey's answers, of which there is at least one, and returns the named topics.
func (v *view) merge(answers []answer, names []string) (map[string]Topic, error) {
	// The controllers strike a broker that they cannot hear off the list, and that broker never learns of it.
	listed := slices.DeleteFunc(slices.Clone(answers), func(a answer) bool {
		return slices.ContainsFunc(answers,
			func(other answer) bool { return a.lists(a.address) && !other.lists(a.address) })
	})
	if len(listed) == 0 {
		listed = answers
	}
	v.learnBrokers(listed)

	v.mu.Lock()
	defer v.mu.Unlock()
	topics := map[string]Topic{}
	for _, name := range names {
		topic, err := v.newest(name, listed, answers)
		if err != nil {
			return nil, err
		}
		v.topics[name] = topic
		topics[name] = topic
	}
	var current []string
	for _, a := range answers {
		if slices.Contains(listed, a) && !a.isBehind(topics) {
			current = append(current, a.address)
		} else {
			v.failedAt[a.address] = time.Now()
		}
	}
	if len(current) > 0 {
		v.current = current
	}
	return topics, nil
}

// newest combines what was seen of a topic with all answers, by taking each partition's latest election. Ids have no
// order, so the voters decide which topic bears the name.
func (v *view) newest(name string, voters, answers []answer) (Topic, error) {
	seen := v.topics[name]
	elected := elect(name, seen, voters)
	replaced := seen.Leaders != nil && (elected.code != 0 || elected.ID != seen.ID)
	if replaced && len(answers) == 1 && len(answers[0].Brokers) > 1 {
		clear(v.failedAt)
		return Topic{}, fmt.Errorf("only the broker %s says that the topic %q has changed; asking the others",
			answers[0].address, name)
	}
	switch elected.code {
	case 0:
	case kafkago.UnknownTopicOrPartition, kafkago.InvalidTopic:
		return Topic{}, fmt.Errorf("the topic %q %w: check its spelling, or create it first", name, ErrNoTopic)
	case kafkago.TopicAuthorizationFailed:
		return Topic{}, topicDenied(name, "Describe, and Read or Write")
	default:
		return Topic{}, fmt.Errorf("describe the topic %q: %w", name, elected.code)
	}
	topic := elected.Topic
	for _, a := range answers {
		if other := a.about(name); other.code == 0 && other.ID == topic.ID {
			topic.Leaders = laterLeaders(topic.Leaders, other.Leaders)
		}
	}
	// Without an id, lower epochs may be those of a new topic.
	if seen.ID == topic.ID && topic.ID != "" {
		topic.Leaders = laterLeaders(topic.Leaders, seen.Leaders)
	}
	return topic, nil
}

// report is what one broker says about one topic.
type report struct {
	Topic
	code kafkago.Error
}

// elect returns the report that most voters agree with. In a tie the topic seen before wins, and then any that exists.
func elect(name string, seen Topic, voters []answer) (elected report) {
	reports := make([]report, len(voters))
	for i, a := range voters {
		reports[i] = a.about(name)
	}
	best := 0
	for _, r := range reports {
		score := 0
		for _, other := range reports {
			if other.code == r.code && other.ID == r.ID {
				score += 3
			}
		}
		if r.code == 0 {
			score++
		}
		if r.code == 0 && r.ID == seen.ID {
			score++
		}
		if score > best {
			best = score
			elected = r
		}
	}
	return elected
}

// laterLeaders takes a leader from others only if it was elected later.
func laterLeaders(leaders, others []Leader) []Leader {
	later := slices.Clone(leaders)
	for id, other := range others {
		if id >= len(later) {
			later = append(later, other)
		} else if other.epoch > later[id].epoch {
			later[id] = other
		}
	}
	return later
}

func (a answer) lists(address string) bool {
	return slices.ContainsFunc(a.Brokers, func(b kmsg.MetadataResponseBroker) bool {
		return hostPort(b.Host, b.Port) == address
	})
}

func (a answer) isBehind(topics map[string]Topic) bool {
	for name, topic := range topics {
		own := a.about(name)
		if own.ID != topic.ID || !slices.Equal(own.Leaders, laterLeaders(own.Leaders, topic.Leaders)) {
			return true
		}
	}
	return false
}

func (a answer) about(name string) report {
	i := slices.IndexFunc(a.Topics,
		func(t kmsg.MetadataResponseTopic) bool { return t.Topic != nil && *t.Topic == name })
	if i < 0 {
		return report{code: kafkago.UnknownTopicOrPartition}
	}
	t := a.Topics[i]
	if t.ErrorCode != 0 || len(t.Partitions) == 0 {
		return report{code: cmp.Or(kafkago.Error(t.ErrorCode), kafkago.LeaderNotAvailable)}
	}
	addresses := map[int32]string{}
	for _, b := range a.Brokers {
		addresses[b.NodeID] = hostPort(b.Host, b.Port)
	}
	topic := Topic{Leaders: make([]Leader, len(t.Partitions))}
	if t.TopicID != [16]byte{} {
		topic.ID = hex.EncodeToString(t.TopicID[:4])
	}
	for _, p := range t.Partitions {
		if 0 <= p.Partition && int(p.Partition) < len(topic.Leaders) {
			topic.Leaders[p.Partition] = Leader{address: addresses[p.Leader], epoch: p.LeaderEpoch}
		}
	}
	return report{Topic: topic}
}
