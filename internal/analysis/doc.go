// Package analysis answers questions about stored scores. It asks package db for the rows, computes with package stat,
// and returns a report that encodes as the JSON of the command and of the dashboard. Each report has a file:
//
//   - Describe gives Stats: what the scores hold.
//   - Calibrate gives a Calibration: where a threshold belongs, from the labels of a Sample.
//   - MeasureQuality gives a Quality: how well a policy does, from the labels of an audit.
//   - TryPolicy gives a WhatIf: what a policy would change.
//   - Compare gives a Drift: whether the model has changed, and the thresholds that follow it.
//   - An Agreement says how far the reviewers agree.
//
// Two files decide what a figure stands for: design.go for labels, and population.go for a partial rescore.
package analysis
