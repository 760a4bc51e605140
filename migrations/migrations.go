// Package migrations embeds the schema's history. A released file is never edited.
package migrations

import "embed"

// Files holds the migrations, numbered from 0001 without gaps.
//
//go:embed *.sql
var Files embed.FS
