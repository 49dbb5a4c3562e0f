"""Problems whose answers are known without our samplers."""
