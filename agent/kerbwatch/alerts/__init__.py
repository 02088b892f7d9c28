"""From scores to verdicts, from verdicts to episodes, and from episodes to CloudEvents."""
