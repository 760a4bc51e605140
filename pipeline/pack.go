package pipeline

import "time"

// fit returns how many units from the head of queue make one request: an image alone, or texts
// up to both bounds. It is never 0 for a queue that is not empty.
func fit(queue []*unit, maxInputs, maxTokens int) int {
	tokens := 0
	for n, u := range queue {
		tokens += u.Tokens
		if n > 0 && (n == maxInputs || tokens > maxTokens || u.Image != "" || queue[0].Image != "") {
			return n
		}
	}
	return len(queue)
}

// capacity learns that a server takes smaller requests than configured, so that not every batch
// has to fail and be split. What it learns lapses, in case bad inputs were the cause.
type capacity struct {
	largestAnswered, splitsAbove int
	inputs, tokens               int
	until                        time.Time
}

const (
	capacityLapse = 5 * time.Minute
	// splitsToLearn is how many arrays larger than any answered one must fail in a row.
	splitsToLearn = 24
)

// bounds narrows the configured bounds to the learned ones.
func (c *capacity) bounds(inputs, tokens int) (int, int) {
	if time.Now().After(c.until) {
		c.inputs, c.tokens = 0, 0
	}
	return lower(inputs, c.inputs), lower(tokens, c.tokens)
}

func (c *capacity) answered(inputs int) {
	if inputs > c.largestAnswered {
		c.largestAnswered = inputs
		c.splitsAbove = 0
	}
}

// split notes a failed array and reports whether that lowered the bound on inputs.
func (c *capacity) split(inputs int) bool {
	if inputs <= c.largestAnswered || c.inputs > 0 {
		return false
	}
	c.splitsAbove++
	if c.splitsAbove < splitsToLearn || c.largestAnswered == 0 {
		return false
	}
	c.inputs = c.largestAnswered
	c.splitsAbove = 0
	c.until = time.Now().Add(capacityLapse)
	return true
}

func (c *capacity) tooLarge(tokens int) {
	c.tokens = lower(max(tokens*3/4, 1), c.tokens)
	c.until = time.Now().Add(capacityLapse)
}

// lower returns the lower of a and b, where a b of 0 is no bound.
func lower(a, b int) int {
	if b > 0 {
		return min(a, b)
	}
	return a
}
