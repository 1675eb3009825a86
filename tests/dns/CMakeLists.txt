ans_test(dns ans_dns)
