package kafka

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol"
)

const maxIdle = 30 * time.Second

// pool keeps the connections that are not in use, by address.
type pool struct {
	mu   sync.Mutex
	idle map[string][]*conn
}

// take returns the connection that was used last, or nil. It first closes all that are too old. A SASL session
// is thus renewed by a new connection, which the group does not notice.
func (p *pool) take(address string) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for each, conns := range p.idle {
		p.idle[each] = slices.DeleteFunc(conns, func(cn *conn) bool {
			old := time.Since(cn.usedAt) > maxIdle || !cn.renewAt.IsZero() && time.Now().After(cn.renewAt)
			if old {
				cn.drop()
			}
			return old
		})
	}
	conns := p.idle[address]
	if len(conns) == 0 {
		return nil
	}
	p.idle[address] = conns[:len(conns)-1]
	return conns[len(conns)-1]
}

func (p *pool) put(address string, cn *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	cn.usedAt = time.Now()
	p.idle[address] = append(p.idle[address], cn)
}

// drop closes the idle connections to one address, or to all if it is "".
func (p *pool) drop(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for each, conns := range p.idle {
		if address == "" || each == address {
			for _, cn := range conns {
				cn.drop()
			}
			delete(p.idle, each)
		}
	}
}

// use lends talk a connection to the broker, for at most the timeout. If an idle connection turns out to be
// broken, talk is called again with a new one.
func (c *Cluster) use(ctx context.Context, address string, timeout time.Duration, talk func(*conn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if cn := c.pool.take(address); cn != nil {
		err := cn.during(limited, talk)
		if err == nil {
			c.pool.put(address, cn)
			return nil
		}
		if ctx.Err() == nil {
			c.pool.drop(address) // The others are as likely to be broken or frozen.
		}
		if limited.Err() != nil {
			return err
		}
	}
	cn, err := c.connect(limited, address)
	if err == nil {
		err = cn.during(limited, talk)
	}
	if err == nil {
		c.pool.put(address, cn)
	}
	return err
}

// call sends a request that may safely arrive twice.
func call[Reply protocol.Message](
	ctx context.Context, c *Cluster, address string, timeout time.Duration, req protocol.Message,
) (reply Reply, err error) {
	err = c.use(ctx, address, timeout, func(cn *conn) (err error) {
		reply, err = exchange[Reply](cn, req)
		return err
	})
	return reply, err
}
