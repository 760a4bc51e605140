// Package prefix tracks how far a sequence is finished when its items finish in any order.
//
// A source adds an Item to its Tracker for each record, and saves the value of the finished prefix as its position.
package prefix

import "sync"

// Tracker holds one node for each unfinished item, however many finished ones lie between them.
// It is safe for concurrent use.
type Tracker[T any] struct {
	mu      sync.Mutex
	combine func(earlier, later T) T
	// head is always finished, and its value is that of the whole prefix.
	head Item[T]
	tail *Item[T]
}

// Item is a place in the sequence.
type Item[T any] struct {
	tracker    *Tracker[T]
	prev, next *Item[T]
	// behind combines the finished items that follow this one directly.
	behind    T
	hasBehind bool
}

// New returns a tracker whose prefix starts with the value start. combine must be associative.
func New[T any](start T, combine func(earlier, later T) T) *Tracker[T] {
	t := &Tracker[T]{combine: combine, head: Item[T]{behind: start, hasBehind: true}}
	t.tail = &t.head
	return t
}

// Add appends an unfinished item.
func (t *Tracker[T]) Add() *Item[T] {
	t.mu.Lock()
	defer t.mu.Unlock()
	item := &Item[T]{tracker: t, prev: t.tail}
	t.tail.next = item
	t.tail = item
	return item
}

// Value combines the values of all items before the first unfinished one.
func (t *Tracker[T]) Value() T {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.head.behind
}

// Finish gives the item its value. Call it once.
func (i *Item[T]) Finish(value T) {
	t := i.tracker
	t.mu.Lock()
	defer t.mu.Unlock()
	if i.hasBehind {
		value = t.combine(value, i.behind)
	}
	if i.prev.hasBehind {
		value = t.combine(i.prev.behind, value)
	}
	i.prev.behind = value
	i.prev.hasBehind = true
	i.prev.next = i.next
	if i.next != nil {
		i.next.prev = i.prev
	} else {
		t.tail = i.prev
	}
	i.prev, i.next = nil, nil
}
