package analysis

import (
	"context"
	"fmt"
	"strings"
)

// drawing is a random sample of posts, with their results in one scope or, for pairs, in two.
type drawing struct {
	posts int
	sides []side
}

// side has a row for each category, with an element for each post. A missing score is NaN.
type side struct {
	scores [][]float64
	// flags has one more row, for the overall flag. An element is 1 if set, 0 if not and -1 if unknown.
	flags [][]int8
}

// draw samples up to size posts of a scope. With a second scope, it samples the posts that have a
// result in both, for the same text.
func (db *DB) draw(ctx context.Context, categories []string, scope Scope, paired *Scope, size int) (drawing, error) {
	var args Args
	aliases := []string{"r"}
	var from string
	if paired == nil {
		// The few rows are picked by their addresses first, which is much cheaper to sort than all their scores.
		where := scope.Where(&args)
		from = fmt.Sprintf(`modpipe.stored_result r where %[1]s and r.address = any(array(
			select address from modpipe.stored_result r where %[1]s order by %[2]s limit %[3]d)) order by %[2]s limit %[3]d`, where, shuffled("r"), size)
	} else {
		// Of two results of one post, one is a past one. Starting from those spares a join of everything with everything.
		aliases = []string{"r", "other"}
		from = fmt.Sprintf(`(select distinct %s as place, source, id from modpipe.past_result p
			where (model, revision) in ((%s, %s), (%s, %s)) order by 1 offset 0) p %s %s where %s limit %d`,
			shuffled("p"), args.Add(scope.Model), args.Add(scope.Revision), args.Add(paired.Model), args.Add(paired.Revision),
			lookUp("r", "p", scope.Where(&args)), lookUp("other", "p", paired.on("other", &args)), sameText("other"), size)
	}

	d := drawing{sides: make([]side, len(aliases))}
	scores, flags := make([][]float64, len(aliases)), make([][]int8, len(aliases))
	var columns []string
	var targets []any
	for i, alias := range aliases {
		d.sides[i] = side{make([][]float64, len(categories)), make([][]int8, len(categories)+1)}
		scores[i], flags[i] = make([]float64, len(categories)), make([]int8, len(categories)+1)
		for j, category := range categories {
			columns, targets = append(columns, "coalesce("+scoreOf(alias, category, &args)+", 'NaN')"), append(targets, &scores[i][j])
			if paired != nil {
				columns, targets = append(columns, "coalesce("+flagOf(alias, category, &args)+"::int, -1)"), append(targets, &flags[i][j])
			}
		}
		columns, targets = append(columns, "coalesce("+alias+".flagged::int, -1)"), append(targets, &flags[i][len(categories)])
	}
	sql := "select " + strings.Join(columns, ", ") + " from " + from
	err := db.scan(ctx, sql, args, targets, func() error {
		d.posts++
		for i, s := range d.sides {
			for j := range s.scores {
				s.scores[j] = append(s.scores[j], scores[i][j])
			}
			for j := range s.flags {
				s.flags[j] = append(s.flags[j], flags[i][j])
			}
		}
		return nil
	})
	if err != nil {
		return d, fmt.Errorf("sample the results: %w", err)
	}
	return d, nil
}
