package kafka

import (
	"slices"
	"testing"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// says is an answer of one of three brokers about the topic "t", which is missing if id is 0.
func says(broker int32, id byte, leader, epoch int32) answer {
	topic := kmsg.MetadataResponseTopic{Topic: new("t"), TopicID: [16]byte{id},
		Partitions: []kmsg.MetadataResponseTopicPartition{{Leader: leader, LeaderEpoch: epoch}}}
	if id == 0 {
		topic.ErrorCode = int16(kafkago.UnknownTopicOrPartition)
	}
	resp := &kmsg.MetadataResponse{Topics: []kmsg.MetadataResponseTopic{topic}}
	for node := range int32(3) {
		resp.Brokers = append(resp.Brokers, kmsg.MetadataResponseBroker{NodeID: node, Host: "b", Port: node})
	}
	return answer{address: hostPort("b", broker), MetadataResponse: resp}
}

func TestTheViewNeverGoesBack(t *testing.T) {
	v := newView()
	for _, step := range []struct {
		name    string
		answers []answer
		// leader is "" for an error.
		leader string
	}{
		{
			name: "one broker does not know the topic yet", answers: []answer{says(0, 0, 0, 0), says(1, 1, 0, 4)},
			leader: "b:0",
		},
		{name: "the later election counts", answers: []answer{says(0, 1, 0, 4), says(1, 1, 1, 5)}, leader: "b:1"},
		{name: "an old answer alone changes nothing", answers: []answer{says(0, 1, 0, 4)}, leader: "b:1"},
		{name: "one broker cannot replace the topic", answers: []answer{says(0, 9, 0, 0)}, leader: ""},
		{name: "nor can it in a tie", answers: []answer{says(0, 9, 0, 0), says(1, 1, 1, 5)}, leader: "b:1"},
		{
			name: "two brokers can", answers: []answer{says(0, 1, 1, 5), says(1, 2, 2, 0), says(2, 2, 2, 0)},
			leader: "b:2",
		},
	} {
		topics, err := v.merge(step.answers, []string{"t"})
		if got := leaderOf(topics, topicPartition{topic: "t"}).address; got != step.leader {
			t.Errorf("%s: the leader is %q, %v", step.name, got, err)
		}
	}
	if got := v.upToDate(); !slices.Equal(got, []string{"b:1", "b:2"}) {
		t.Errorf("up to date: %v", got)
	}
}
