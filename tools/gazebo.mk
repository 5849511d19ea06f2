# make gazebo       provide Gazebo 11 for `autocalib demo --gazebo`, and compile its plugin

.PHONY: gazebo gazebo-if-possible
TEST_PREREQUISITES += gazebo-if-possible

gazebo-if-possible: GAZEBO_OPTIONS := --optional
gazebo gazebo-if-possible: env
	@tools/gazebo_root.sh $(GAZEBO_OPTIONS)
	@$(BIN)/python -m autocalib.simulation.gazebo $(GAZEBO_OPTIONS)
