package peers

import (
	"encoding/binary"
	"math"
	"slices"
)

const (
	sampleRate = 8000
	// A block is one RTP packet. The tones are multiples of 50 Hz, so in a block none leaks into another.
	blockSamples = sampleRate / 50
	amplitude    = 6000
	wavHeader    = 44
	// toneSeconds bounds a call: baresip hangs up at the end of its file.
	toneSeconds = 240
)

// tones holds frequencies of which none is a harmonic, sum or difference of others.
var tones = []float64{400, 650, 950, 1450, 1750, 2250, 2750, 3050}

// toneFile returns a WAV file of one tone, 16-bit mono.
func toneFile(hertz float64) []byte {
	const size = 2 * sampleRate * toneSeconds
	le := binary.LittleEndian
	file := le.AppendUint32([]byte("RIFF"), wavHeader-8+size)
	file = append(file, "WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00"...)
	file = le.AppendUint32(le.AppendUint32(file, sampleRate), 2*sampleRate)
	file = le.AppendUint32(append(file, "\x02\x00\x10\x00data"...), size)
	var block []byte
	for i := range blockSamples {
		block = le.AppendUint16(block, uint16(int16(amplitude*math.Sin(2*math.Pi*hertz*float64(i)/sampleRate))))
	}
	return append(file, slices.Repeat(block, size/len(block))...)
}

// holdsTone reports whether a tone fills at least 100 ms of 16-bit samples. It
// judges each block alone, by the Goertzel algorithm, so lost packets do no harm.
func holdsTone(audio []byte, hertz float64) bool {
	coefficient := 2 * math.Cos(2*math.Pi*hertz/sampleRate)
	loud := 0
	for block := range slices.Chunk(audio, 2*blockSamples) {
		var s1, s2 float64
		for i := 0; i+1 < len(block); i += 2 {
			s1, s2 = float64(int16(binary.LittleEndian.Uint16(block[i:])))+coefficient*s1-s2, s1
		}
		// A mixer may divide each voice by the number of parties.
		if 2*math.Sqrt(s1*s1+s2*s2-coefficient*s1*s2)/blockSamples > amplitude/6 {
			loud++
		}
	}
	return loud >= 5
}
