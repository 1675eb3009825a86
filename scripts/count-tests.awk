# Reads ctest's JUnit report, in which each suite's output is in GoogleTest's format. Lists the
# tests that were skipped or failed, then the totals. Exits with 1 if any failed.

function unescape(text) {
  gsub(/&lt;/, "<", text)
  gsub(/&gt;/, ">", text)
  gsub(/&quot;/, "\"", text)
  gsub(/&amp;/, "\\&", text)
  return text
}

function fail(name) {
  failures = failures "FAILED  " suite ": " name "\n"
  failed++
  failed_in_suite++
}

/<testcase / {
  split($0, quoted, "\"")
  suite = quoted[2]
  succeeded = ($0 ~ /status="run"/)
  failed_in_suite = finished_in_suite = 0
  running = ""
}

{ sub(/^\t*<system-out>/, "") }

/^\[ RUN      \] / {
  running = unescape(substr($0, 14))
  reason = ""
  next
}

# The lists at the end of a suite repeat these marks, but then no test is running.
running != "" && match($0, /\[(       OK |  FAILED  |  SKIPPED )\] /) {
  mark = substr($0, RSTART, RLENGTH)
  if (mark ~ /OK/) {
    passed++
  } else if (mark ~ /FAILED/) {
    fail(running)
  } else {
    skips = skips "SKIPPED " suite ": " running ":" reason "\n"
    skipped++
  }
  finished_in_suite++
  running = ""
  next
}

/<\/testcase>/ {
  if (running != "") {
    fail(running " (the suite ended during this test)")
  } else if (!succeeded && !failed_in_suite) {
    fail("the suite failed outside its tests")
  } else if (!finished_in_suite) {
    fail("the suite ran no test")
  }
}

/: Skipped$/ { reason = ""; next }
# Each addition copies it, so all of a long output would take minutes.
running != "" && NF && length(reason) < 500 { reason = reason " " unescape($0) }

END {
  printf "\n%s%s%d passed, %d failed, %d skipped\n", skips, failures, passed, failed, skipped
  exit (failed > 0)
}
