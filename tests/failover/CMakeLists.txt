ans_test(failover ans_test_harness)
add_dependencies(failover_test ansd ansctl)
