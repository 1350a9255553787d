"""The 3D Systems Touch, through the vendor's OpenHaptics library."""
