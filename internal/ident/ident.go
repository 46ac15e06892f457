// Package ident computes Baton's ids. Each follows from its cause, so that a
// repeat or a replay gives the same one, and starts with its partition, so that
// it can be looked up with nothing else.
package ident

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
)

// Partitions is the number of partitions of the log. It is part of the stored format.
const Partitions = 16

// Partition returns the partition of a Call-ID: its 32-bit FNV-1a hash, modulo Partitions.
func Partition(callID string) int {
	h := uint32(2166136261)
	for i := range len(callID) {
		h = (h ^ uint32(callID[i])) * 16777619
	}
	return int(h % Partitions)
}

// Hash returns n hex digits, at most 64, that follow from parts.
func Hash(n int, parts ...string) string {
	var scratch [256]byte
	b := scratch[:0]
	for _, part := range parts {
		b = append(append(b, part...), 0)
	}
	sum := sha256.Sum256(b)
	return hex.EncodeToString(sum[:(n+1)/2])[:n]
}

func inPartition(prefix, callID string, parts ...string) string {
	return prefix + strconv.FormatInt(int64(Partition(callID)), 16) + Hash(19, append(parts, callID)...)
}

// Call returns the id of the call that an initial INVITE starts.
func Call(callID, fromTag string, cseq uint32) string {
	return inPartition("c", callID, fromTag, strconv.FormatUint(uint64(cseq), 10))
}

// Leg returns the id of a leg of a call. The key tells it from the call's other legs.
func Leg(call string, key ...string) string { return call + "-" + Hash(8, key...) }

// CallOf returns the id of a leg's call.
func CallOf(leg string) string {
	call, _, _ := strings.Cut(leg, "-")
	return call
}

// Transfer returns the id of a transfer whose record is kept with this Call-ID.
func Transfer(callID string, cause ...string) string { return inPartition("t", callID, cause...) }

// TransferOn returns the id of a transfer whose record is kept with a leg, given a valid id of that leg.
func TransferOn(leg string, cause ...string) string {
	return "t" + leg[1:2] + Hash(19, append(cause, leg)...)
}

// PartitionOf returns the partition of a call's, leg's or transfer's id, and false for any other text.
func PartitionOf(id string) (int, bool) {
	if len(id) < 21 || (id[0] != 'c' && id[0] != 't') || strings.Trim(id[1:], "0123456789abcdef-") != "" {
		return 0, false
	}
	n, err := strconv.ParseUint(id[1:2], 16, 8)
	return int(n), err == nil
}
