package subscriber

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Partitions is the number of partitions of the events. All events of one call or transfer are in the same one.
const Partitions = 16

func wanted(patterns []string, eventType string) bool {
	return len(patterns) == 0 || slices.ContainsFunc(patterns, func(pattern string) bool {
		prefix, wild := strings.CutSuffix(pattern, "*")
		return eventType == pattern || (wild && strings.HasPrefix(eventType, prefix))
	})
}

// subjects returns NATS subjects that cover the wanted events, and perhaps more. No two overlap, which JetStream would refuse.
func (o *Options) subjects() ([]string, error) {
	partition := "*"
	if o.Partition != nil {
		if *o.Partition < 0 || *o.Partition >= Partitions {
			return nil, fmt.Errorf("partition %d is not between 0 and %d", *o.Partition, Partitions-1)
		}
		partition = strconv.Itoa(*o.Partition)
	}
	kinds := map[[2]string]bool{{"*", "*"}: len(o.Types) == 0}
	for _, pattern := range o.Types {
		prefix := strings.TrimSuffix(pattern, "*")
		if pattern != "*" && (!strings.HasPrefix(prefix, "baton.") || strings.ContainsAny(prefix, "*> \t") || strings.Contains(prefix, "..")) {
			return nil, fmt.Errorf("%q is neither an event type such as baton.call.ended.v1, nor a prefix such as baton.transfer.*", pattern)
		}
		kind, words := [2]string{"*", "*"}, strings.Split(prefix, ".")
		if len(words) > 2 { // a word is whole once a dot follows it
			copy(kind[:], words[1:len(words)-1])
		}
		kinds[kind] = true
	}
	var subjects []string
	for kind, asked := range kinds {
		covered := (kind[0] != "*" && kinds[[2]string{"*", "*"}]) || (kind[1] != "*" && kinds[[2]string{kind[0], "*"}])
		if asked && !covered {
			subjects = append(subjects, "baton.events."+kind[0]+"."+kind[1]+"."+partition)
		}
	}
	slices.Sort(subjects)
	return subjects, nil
}
