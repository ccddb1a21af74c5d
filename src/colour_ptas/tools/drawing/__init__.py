"""Pictures of shots, rhombus trees and lattices."""
