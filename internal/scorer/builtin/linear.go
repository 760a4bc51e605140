package builtin

import (
	"math"
	"math/rand/v2"
)

// Linear is a logistic model over Features.
type Linear struct {
	Bias    float32
	Weights [Buckets]float32
}

// Logit returns the logarithm of the odds that the model gives.
func (m *Linear) Logit(f Features) float64 {
	var sum float32
	for _, i := range f {
		sum += m.Weights[i]
	}
	return float64(m.Bias) + float64(sum)*f.Scale()
}

// Chance turns a logit into a number from 0 to 1.
func Chance(logit float64) float64 { return 1 / (1 + math.Exp(-logit)) }

// Example is a text with the chance that a model should give it. Offset is a logit that the model adds to.
type Example struct {
	Text           string
	Target, Offset float64
}

// Fit returns a model that AdaGrad has fitted in some passes. The same examples and seed give the same model.
func Fit(examples []Example, passes int, rate float64, seed uint64) *Linear {
	// Starting the sums above zero keeps a feature that was seen once from getting a large weight.
	const caution = 0.01
	m := &Linear{}
	squares := make([]float64, Buckets)
	var biasSquares float64
	var f Features
	random := rand.New(rand.NewPCG(seed, 0))
	for range passes {
		for _, i := range random.Perm(len(examples)) {
			e := examples[i]
			f = Extract(f[:0], e.Text)
			miss := Chance(e.Offset+m.Logit(f)) - e.Target
			biasSquares += miss * miss
			m.Bias -= float32(rate * miss / math.Sqrt(caution+biasSquares))
			slope := miss * f.Scale()
			for _, bucket := range f {
				squares[bucket] += slope * slope
				m.Weights[bucket] -= float32(rate * slope / math.Sqrt(caution+squares[bucket]))
			}
		}
	}
	return m
}

// weightStep is the precision of a stored weight.
const weightStep = 1.0 / 1024

// Encode returns the bias and then the weights, each in two bytes, the low one first.
func (m *Linear) Encode() []byte {
	data := make([]byte, 0, 2+2*Buckets)
	for _, weight := range append([]float32{m.Bias}, m.Weights[:]...) {
		steps := int16(max(min(math.Round(float64(weight)/weightStep), math.MaxInt16), math.MinInt16))
		data = append(data, byte(steps), byte(steps>>8))
	}
	return data
}

func decode(data []byte) *Linear {
	at := func(i int) float32 { return float32(int16(data[2*i])|int16(data[2*i+1])<<8) * weightStep }
	m := &Linear{Bias: at(0)}
	for i := range m.Weights {
		m.Weights[i] = at(i + 1)
	}
	return m
}
