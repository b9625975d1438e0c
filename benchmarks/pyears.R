# Rscript pyears.R CENSUS FORCES START AS_OF OUT
# Deaths and expected deaths by sex, age band and month, with survival::pyears.
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
start <- as.Date(args[3])
as_of <- as.Date(args[4])

# Base R reads quickest when it skips the columns that it has no use for, and parses each date once.
book <- read.csv(args[1], na.strings = "", colClasses = c("NULL", rep("factor", 5), "NULL", "NULL"))
day <- function(text) as.Date(levels(text), "%Y-%m-%d")[as.integer(text)]
death <- day(book$date_of_death)
first <- pmax(day(book$start_date), start)
last <- pmin(day(book$end_date), death, as_of, na.rm = TRUE)
lives <- data.frame(
  days = as.numeric(last - first) + 1,
  died = !is.na(death) & death == last,
  age = as.numeric(first - day(book$birth_date)),
  first = as.numeric(first),
  sex = book$sex
)
lives <- lives[lives$days > 0, ]

forces <- read.csv(args[2], colClasses = "numeric")
ages <- seq_len(nrow(forces)) - 1
basis <- as.matrix(forces) / 365.25
dimnames(basis) <- list(age = ages, sex = names(forces))
attr(basis, "type") <- c(2, 1)
attr(basis, "cutpoints") <- list(ages * 365.25, NULL)
class(basis) <- "ratetable"

months <- seq(start, as_of + 1, by = "month")
lives$band <- tcut(
  lives$age, c(0, 60, 70, 80, 90, 200) * 365.25, c("0-59", "60-69", "70-79", "80-89", "90+")
)
lives$month <- tcut(lives$first, as.numeric(months), format(head(months, -1), "%Y-%m"))
found <- pyears(
  Surv(days, died) ~ sex + band + month, lives,
  ratetable = basis, rmap = list(age = age, sex = sex), data.frame = TRUE
)$data
write.csv(
  with(found, data.frame(sex, age_band = band, month, deaths = event, expected)),
  args[5], row.names = FALSE
)
