# Ranges that one robot, or one of its radios, measured at one time.

std_msgs/Header header  # stamp: when they were measured
string robot            # id of the measuring robot or radio
string[] peers          # id of each robot or radio that answered
float64[] ranges        # m, one for each peer
float64[] variances     # m^2, one for each peer; 0 or an empty array means unknown
