package sandbox

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
)

// StartBroker starts an in-memory Kafka broker on loopback. Later options override its defaults.
func StartBroker(opts ...kfake.Opt) (*kfake.Cluster, error) {
	cluster, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(1), kfake.GroupMinSessionTimeout(time.Second)},
		opts...)...)
	if err != nil {
		return nil, fmt.Errorf("start the embedded broker: %w", err)
	}
	return cluster, nil
}
