package store_test

import (
	"os"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Run(m)) }
