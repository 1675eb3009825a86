ans_module(statemachine)
