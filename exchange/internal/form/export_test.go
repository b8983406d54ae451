package form

// ReadsAs is readsAs, for the fuzz target.
func ReadsAs(name string) string { return Rules{}.readsAs(name) }
