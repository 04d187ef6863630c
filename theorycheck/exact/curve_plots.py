def of_limit(r): return []
