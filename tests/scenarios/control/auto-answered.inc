alice <- INVITE | Call-Info: answer-after=0 | Alert-Info: alert-autoanswer | Answer-Mode = Auto | uri !: autoanswer
alice -> 486
