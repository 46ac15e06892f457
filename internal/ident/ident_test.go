package ident

import (
	"crypto/sha256"
	"fmt"
	"hash/fnv"
	"testing"
)

// Ids and partitions are stored, so this spells out their definition a second time.
func TestTheStoredFormat(t *testing.T) {
	for i := range 100 {
		callID := fmt.Sprint(i, "@example.com")
		h := fnv.New32a()
		_, _ = h.Write([]byte(callID))
		partition := int(h.Sum32() % 16)
		want := fmt.Sprintf("c%x%x", partition, sha256.Sum256([]byte("tag\x001\x00"+callID+"\x00")))[:21]
		call := Call(callID, "tag", 1)
		if call != want || CallOf(Leg(call, "branch")) != call {
			t.Fatalf("the call of %s is %s, want %s", callID, call, want)
		}
		for _, id := range []string{call, Leg(call), Transfer(callID, "key")} {
			if got, ok := PartitionOf(id); !ok || got != partition {
				t.Fatalf("%s is in partition %d, %t; want %d", id, got, ok, partition)
			}
		}
	}
}

func TestPartsDoNotRunTogether(t *testing.T) {
	if Call("id", "a1", 1) == Call("id", "a", 11) {
		t.Error("two calls have one id")
	}
}

func TestOtherTextHasNoPartition(t *testing.T) {
	for _, text := range []string{"", "c1", "x00000000000000000000", "c-0000000000000000000", "c0000000000000000000.>"} {
		if _, ok := PartitionOf(text); ok {
			t.Errorf("%q has a partition", text)
		}
	}
}
