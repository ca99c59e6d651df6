"""The functions behind the public names in `hwgen`. Import them from there."""
