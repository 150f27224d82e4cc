# One epoch's Euclidean distance matrix, stored sparsely: one entry for each measurement.
# A pair that was measured twice has two entries. An epoch without ranges has none.

std_msgs/Header header       # stamp: the end of the epoch
string[] robots              # ids
uint16[] first               # index into robots, for each entry
uint16[] second              # index into robots, for each entry
float64[] squared_distances  # m^2
float64[] variances          # m^2, of the distance and not of its square; 0 means unknown
float64[] time_offsets       # s, the entry's own time minus the header's stamp

# Where each entry's two antennas sit, in their robots' IMU frames: x, y, z for each entry.
# Both arrays are empty when every antenna sits at its IMU.
float64[] first_antennas     # m
float64[] second_antennas    # m
