"""A Kalman filter over named blocks of state. It knows no sensor."""
