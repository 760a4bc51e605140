-- A sample replaces the earlier ones of its category among its posts, and an audit the earlier ones of its policy.
update modpipe.sample s set replaced = true
from modpipe.draw d
where d.id = s.draw and d.id <> @draw and not s.replaced and (
    d.policy = @policy or d.category = @category
    and exists (select from modpipe.stored_result r where r.source = s.source and r.id = s.id and {scope}))
