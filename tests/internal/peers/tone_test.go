package peers

import (
	"encoding/binary"
	"testing"
)

func TestAMixHoldsItsTonesAndNoOthers(t *testing.T) {
	one, other := toneFile(tones[0])[wavHeader:], toneFile(tones[1])[wavHeader:]
	var mix []byte
	for i := 0; i < sampleRate; i += 2 {
		sum := int16(binary.LittleEndian.Uint16(one[i:])) + int16(binary.LittleEndian.Uint16(other[i:]))
		mix = binary.LittleEndian.AppendUint16(mix, uint16(sum/3))
	}
	for i, hertz := range tones {
		if got := holdsTone(mix, hertz); got != (i < 2) {
			t.Errorf("%v Hz found: %t", hertz, got)
		}
	}
}
