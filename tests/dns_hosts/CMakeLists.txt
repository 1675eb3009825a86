ans_test(dns_hosts ans_test_harness)
target_sources(dns_hosts_test PRIVATE ../dns/servers.cc)
set_tests_properties(dns_hosts PROPERTIES ENVIRONMENT ANS_TEST_ON_BIND=1)
