ans_test(ra ans_test_harness)
target_sources(ra_test PRIVATE ../dns/servers.cc ../verify/scene.cc)
