"""What the three families share: intake, penalties, results, parallel work."""
