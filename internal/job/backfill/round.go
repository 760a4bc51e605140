package backfill

import "math"

// This file chooses the rows of one round. Rows are ranked by two bytes, so that millions fit into memory.

// rank is lower for a row that goes sooner.
type rank = uint16

// riskRank ranks by the chance of a flag for each token.
func riskRank(chance float64, tokens int64) rank {
	return rank(max(min(-1500*math.Log(chance/float64(max(tokens, 1))), math.MaxUint16), 0))
}

// lot gives a row a fixed random rank. The steps are those of the generator SplitMix64.
func lot(lane int64, row int) rank {
	x := uint64(lane) + uint64(row)*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return rank((x ^ x>>31) >> 48)
}

// costs holds the tokens of the open rows of each rank.
type costs [math.MaxUint16 + 1]int64

// allowance takes the rows below a rank, and of that rank the first that fit into some tokens.
type allowance struct {
	last  rank
	spare int64
}

// upTo returns the allowance of the lowest ranks that cost so many tokens.
func (c *costs) upTo(tokens int64) *allowance {
	for r, cost := range c {
		if cost > tokens {
			return &allowance{last: rank(r), spare: tokens}
		}
		tokens -= cost
	}
	return &allowance{last: math.MaxUint16, spare: math.MaxInt64}
}

func (q *allowance) takes(r rank, tokens int64) bool {
	if r == q.last && q.spare > 0 {
		q.spare -= tokens
		return true
	}
	return r < q.last
}
