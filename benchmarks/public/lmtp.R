# Print lmtp's last risk, and its standard error, for never and always treating. The learners are
# its defaults. The argument is a wide table of x1, A1, Y1, x2, ... with events carried forward.
wide <- read.csv(commandArgs(trailingOnly = TRUE)[1])
periods <- seq_len(ncol(wide) / 3)
set.seed(0)
for (shift in list(lmtp::static_binary_off, lmtp::static_binary_on)) {
  fit <- lmtp::lmtp_sdr(
    wide,
    trt = paste0("A", periods), outcome = paste0("Y", periods), cens = NULL,
    time_vary = as.list(paste0("x", periods)), shift = shift, outcome_type = "survival",
    mtp = FALSE
  )
  cat(1 - fit$estimate@x, fit$estimate@std_error, "\n")
}
