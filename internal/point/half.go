package point

import "math"

// A float16 is IEEE 754's binary16: a sign, five bits of exponent and ten of fraction.
const (
	maxHalf          = 65504
	halfFractionBits = 10
	halfInfinity     = 0x7C00
	// halfLowestTwos is the power of two of the smallest step.
	halfLowestTwos = -24
)

// fromHalf returns the number with the fewest decimals that gives these bits, and NaN for no number.
func fromHalf(bits uint16) float64 {
	if bits&halfInfinity == halfInfinity {
		return math.NaN()
	}
	steps := int(bits &^ signBit16)
	twos := halfLowestTwos
	if extra := steps>>halfFractionBits - 1; extra > 0 {
		steps -= extra << halfFractionBits
		twos += extra
	}
	x := math.Ldexp(float64(steps), twos)
	if bits&signBit16 != 0 {
		x = -x
	}
	for power := 1.0; ; power *= 10 {
		if short := math.Round(x*power) / power; Half(short) == bits {
			return short
		}
	}
}

// Half returns the nearest float16, or an infinity.
func Half(x float64) uint16 {
	_, twos := math.Frexp(x)
	twos = max(twos-halfFractionBits-1, halfLowestTwos)
	steps := int(math.RoundToEven(math.Ldexp(math.Abs(x), -twos)))
	bits := uint16(min((twos-halfLowestTwos)<<halfFractionBits+steps, halfInfinity))
	if x == 0 {
		bits = 0
	}
	if math.Signbit(x) {
		bits |= signBit16
	}
	return bits
}
