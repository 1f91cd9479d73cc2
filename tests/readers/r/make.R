# Writes the two files beside it: the experiment of ../cases, as R's own packages save it.
library(Matrix)
ids <- paste0("p", 1:8)
ties <- cbind(from = ids[c(1:3, 5:7)], to = ids[c(2:4, 6:8)])
graph <- igraph::graph_from_edgelist(ties, directed = FALSE)
invisible(igraph::V(graph)[1])  # This leaves a weak reference in the object.
zero <- igraph::add_edges(igraph::set_edge_attr(graph, "weight", value = 2), c(1, 8), weight = 0)
general <- as(igraph::as_adjacency_matrix(graph), "generalMatrix")
dense <- as.matrix(general)
reordered <- dense[8:1, c(2, 5, 1, 8, 3, 4, 7, 6)]
logical <- dense > 0
symmetric <- forceSymmetric(general, "L")
pattern <- as(forceSymmetric(general), "nMatrix")
triplet <- as(general, "TsparseMatrix")
by_row <- as(general, "RsparseMatrix")
triangle <- triu(general)
full <- as(symmetric, "denseMatrix")
packed <- pack(forceSymmetric(as(general, "denseMatrix")))
packed_lower <- pack(full)
frame <- as.data.frame(reordered)
save(ties, graph, zero, general, dense, reordered, logical, symmetric, pattern, triplet, by_row,
     triangle, full, packed, packed_lower, frame, file = "networks.rda", compress = "xz")

order <- c(5, 1, 7, 3, 8, 2, 6, 4)
plain <- data.frame(y = c(3, 9, 4, 12, 7, 1, 15, 6), z = c(1, 0, 0, 1, 1, 0, 0, 1), row.names = ids)
plain <- plain[order, ]
numbers <- as.matrix(plain)
odd <- tibble::tibble(
  who = factor(ids[order]), y = bit64::as.integer64(plain$y),
  z = factor(plain$z, 1:0, c("Treated", "Control")), bytes = as.raw(1:8), nested = as.list(1:8),
  inner = plain, day = as.POSIXlt(as.Date("2020-01-01") + 1:8), complex = 1i,
  long = bit64::as.integer64("9007199254740993") + order,
  range = haven::labelled_spss(replace(plain$y, 1, 98), na_range = c(90, 99))
)
model <- function(x) x + 1
save(plain, numbers, odd, model, file = "units.rda", compress = "bzip2")
